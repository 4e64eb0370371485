// The nominal loop near its rest, with the weights frozen: its poles, its margins and its matrices.
#pragma once

#include <complex>
#include <cstdint>
#include <limits>
#include <phleet/controller.hpp>
#include <string>
#include <vector>

namespace phleet {

/// Each list has all nodes' entries side by side.
struct RestPoint {
  std::vector<double> state{};
  std::vector<double> controller_state{};
  std::vector<double> input{};   ///< as applied
  std::vector<double> memory{};  ///< of the drives
};

/// A state's part in a mode.
struct ModeState {
  int node = 0;
  int state = 0;  ///< a plant's lagging inputs follow its states; a controller's memory, and then the inputs on their
                  ///< way, its ξ
  bool of_controller = false;
  std::string name{};
  double share = 0;  ///< its participation factor, which has no unit. Those of all states sum to 1
};

/// How far the delay can rise, or the sample rate fall, before the loop is unstable.
struct Margin {
  enum class Outcome : std::uint8_t {
    not_sought,  ///< or the loop has no rest
    found,
    beyond,  ///< the loop is stable at all that was tried
    none     ///< it is unstable even without delay, or at the highest rate
  };
  Outcome outcome = Outcome::not_sought;
  double value = std::numeric_limits<double>::quiet_NaN();  ///< if it was found: the last that is stable
  /// The longest delay or least rate that was found stable. Infinite or 0 if they cannot matter.
  double stable_to = std::numeric_limits<double>::quiet_NaN();
};

struct StabilityOptions {
  bool margins = true;  ///< they take most of the time
};

struct StabilityResult {
  bool stable = false;  ///< locally. False also if no rest was found
  bool has_rest = false;
  /// Per second: the greatest real part of the poles, without those at 0, unless all are there.
  double growth_rate = std::numeric_limits<double>::quiet_NaN();
  double frequency = std::numeric_limits<double>::quiet_NaN();  ///< of that mode, in Hz
  std::vector<ModeState> states{};                              ///< of that mode, the greatest shares first
  /// Per second, rightmost first. A sampled loop's pole z is given as rate · ln z.
  std::vector<std::complex<double>> poles{};
  bool has_all_poles = false;  ///< else only some of the rightmost
  int conserved = 0;           ///< how many of `poles` are at 0
  /// Per second: a slower growth cannot be told from none.
  double resolution = std::numeric_limits<double>::quiet_NaN();
  Margin delay_margin{};  ///< in seconds
  Margin least_rate{};    ///< in ticks a second
  RestPoint rest{};
  /// Overrides, as "KEY=VALUE", with which an unstable loop was found stable with these very weights; or none.
  std::vector<std::string> remedy{};
  std::string statement{};            ///< the verdict in words
  std::vector<std::string> doubts{};  ///< why it or a figure may be wrong
};

/// ẋ = A x + B u and y = C x + D u; or with a `period`, the next x in place of ẋ.
struct StateSpace {
  Tensor a{};
  Tensor b{};
  Tensor c{};
  Tensor d{};
  double period = 0;  ///< in seconds; 0 if it is continuous
};

/// In deviations from the rest. Under [sampling], the controller and the closed loop are discrete, and their last
/// states are the messages and then the inputs on their way. The plant's states are x and its lagging inputs, and the
/// controller's first ones ξ and the memory.
struct Linearization {
  RestPoint rest{};
  StateSpace plant{};  ///< from u to y; and if the bodies sense or a drive reads states, to x after that. It is always
                       ///< continuous
  StateSpace controller{};   ///< from the plant's outputs to u, with its sign: the feedback is positive
  StateSpace closed_loop{};  ///< from an addition to u, to the plant's outputs. Its states are the plant's, then the
                             ///< controller's
  std::vector<int> idle_states{};  ///< the entries of ξ that cannot reach the plant, and are left out
};

}  // namespace phleet
