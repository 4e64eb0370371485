// Where the nominal loop comes to rest, or would if it were stable.
#pragma once

#include "host/stability/slopes.hpp"

namespace phleet::host::stability {

struct Rest {
  bool is_found = false;
  std::vector<double> state{};  // closed-loop
  std::vector<double> input{};
  std::vector<double> shares{};
  std::vector<double> target{};  // of that time
  std::optional<double> time{};  // at which a problem that depends on it is frozen
  Slopes slopes{};
  std::vector<bool> counts{};  // for each state: false for a controller's that cannot reach the plant

  // The nominal run, after the horizon.
  double followed = 0;  // seconds
  double distance = 0;  // of its end from the rest, as a share of the states' sizes
  double outside = 0;   // of the rest from all the values that it took, likewise
  double travel = 0;    // the width of those
  bool runs_away = false;
  bool leaves_target = false;  // there is an unstable rest at or near the target, and this is another
  bool is_of_target = false;   // the search found it only from the target, and not from the run

  // A stable rest is then not the run's. An unstable one tells why the run has none.
  bool is_missed() const { return runs_away || (is_of_target && is_far()); }
  bool is_far() const { return distance > 0.05; }
};

// What following the nominal run for one horizon takes, in units of about 10 ns.
double work_of_horizon(const Problem& problem, const Weights& weights);

// Follows the run for at least one horizon, and for more as far as that work goes.
// A run that has not settled may lead to several rests, and `is_stable` then helps to choose.
Rest find_rest(const Problem& problem, const Weights& weights, const Options& options, double work,
               const std::function<bool(const Rest&)>& is_stable);

}  // namespace phleet::host::stability
