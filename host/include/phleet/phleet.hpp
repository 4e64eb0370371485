// phleet's C++ interface: load a problem, train a controller, evaluate it and sweep it.
// Later releases keep all of it. They may add members at the end of a struct.
// Functions throw InputError or RunError.
#pragma once

#include <atomic>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <phleet/errors.hpp>
#include <string>
#include <vector>

namespace phleet {

namespace host {
struct Problem;
struct Weights;
struct Access;
}  // namespace host

PHLEET_API const char* version();

/// A validated problem. Copies are cheap. Each override is "KEY=VALUE", as for `--set`.
class PHLEET_API Problem {
 public:
  /// From a problem file or a run folder.
  static Problem load(const std::filesystem::path& path, const std::vector<std::string>& overrides = {});
  /// From the text of a problem file.
  static Problem parse(const std::string& toml, const std::vector<std::string>& overrides = {});

  /// The size of a start: all nodes' states side by side.
  int states() const;
  std::string toml() const;

 private:
  friend host::Access;
  std::shared_ptr<const host::Problem> data;
};

/// A problem with weights for its controller. Copies are cheap.
class PHLEET_API Controller {
 public:
  /// The first weights, from `training.seed`.
  explicit Controller(const Problem& problem);
  /// Weights from a safetensors file.
  Controller(const Problem& problem, const std::filesystem::path& weights);
  /// What train() left in a run folder.
  static Controller load(const std::filesystem::path& run_folder);

  const Problem& problem() const { return its_problem; }
  void save(const std::filesystem::path& weights) const;

 private:
  friend host::Access;
  Controller() = default;
  Problem its_problem;
  std::shared_ptr<const host::Weights> data;
};

/// One start in each row.
using Starts = std::vector<std::vector<double>>;

enum class Device : std::uint8_t { automatic, cpu, cuda };
enum class Precision : std::uint8_t { f32, f64 };

struct Options {
  Device device = Device::automatic;
  Precision precision = Precision::f32;
  int threads = 0;            ///< 0: the cores that the process may use
  double tape_megabytes = 4;  ///< for each sample in flight; longer tapes are checkpointed
  /// Gets the device's name and any warnings.
  std::function<void(const std::string& message)> on_message{};
  std::function<void(const std::string& unit, std::int64_t done, std::int64_t total)> on_progress{};
};

/// Where two things came closest.
struct Encounter {
  int node = -1;
  int other_node = -1;  ///< −1 if it was an obstacle
  int obstacle = -1;
};

/// One evaluated start. A figure is NaN if the run diverged or has no distances to measure.
struct Run {
  double cost = 0;
  double closest = 0;
  double contacts = 0;
  double time = 0;  ///< of the closest approach
  Encounter encounter{};
  bool diverged = false;
  bool collision_free = false;
  std::int64_t sample = 0;
  std::vector<double> start{};
  std::vector<double> final_state{};
};

/// Evaluates each start, or with none the unperturbed one, for `duration` or else the horizon.
PHLEET_API std::vector<Run> evaluate(const Controller& controller, const Starts& starts = {},
                                     std::optional<double> duration = {}, const Options& options = {});

struct Loss {
  double total = 0;
  double state = 0;
  double control = 0;
  double collision = 0;
  double step_error = 0;
  double smoothness = 0;
};

struct TrainOptions {
  std::filesystem::path folder{};           ///< the run folder; with none, nothing is written
  bool force = false;                       ///< replace a run in the folder
  bool resume = false;                      ///< continue the run in the folder
  Starts starts{};                          ///< the batch of every epoch, in place of the perturbation
  const std::atomic<bool>* stop = nullptr;  ///< once true, training saves and returns
};

struct TrainResult {
  Controller controller;
  std::int64_t epochs = 0;  ///< done in all
  bool finished = false;    ///< false if it was stopped
  double seconds = 0;
  double gradients_per_second = 0;
  std::int64_t parameters = 0;
  std::string device{};
  Loss loss{};       ///< the last epoch's, before its update
  Run evaluation{};  ///< from the unperturbed start
};

/// Trains from the given controller's weights.
PHLEET_API TrainResult train(const Controller& from, const TrainOptions& how = {}, const Options& options = {});

struct SweepOptions {
  std::int64_t samples = 10000;
  std::optional<double> radius{};    ///< default: the problem's
  std::optional<double> duration{};  ///< default: the horizon
  Starts starts{};                   ///< to evaluate in place of drawn ones
  /// Gets every sample, in order. This slows a sweep on a GPU.
  std::function<void(const Run&)> on_sample{};
};

struct SweepResult {
  /// The collided samples whose closest approach was between the same two things.
  struct Collisions {
    Encounter encounter{};
    std::int64_t count = 0;
    double earliest = 0;
    double mean_time = 0;
    double latest = 0;
  };
  struct Bin {
    double value = 0;
    std::int64_t count = 0;
  };

  double radius = 0;
  std::string shape{};
  std::int64_t samples = 0;
  std::int64_t collision_free = 0;
  std::int64_t diverged = 0;
  std::int64_t started_in_collision = 0;
  double rate = 0;
  double rate_low = 0;  ///< the two-sided 95% Clopper–Pearson interval
  double rate_high = 0;
  /// These are over the samples that did not diverge. Quantiles are good to 0.1%.
  double closest_min = 0;
  double closest_p01 = 0;
  double closest_median = 0;
  double cost_mean = 0;
  double cost_p99 = 0;
  double cost_max = 0;
  std::vector<Bin> histogram{};          ///< of `closest`, or without distances of `cost`
  std::vector<Run> worst{};              ///< up to 100, worst first, without `final_state`
  std::vector<Collisions> collisions{};  ///< most frequent first
  double seconds = 0;
};

/// Evaluates perturbed starts, with the shape and seed of the problem.
PHLEET_API SweepResult sweep(const Controller& controller, const SweepOptions& how = {}, const Options& options = {});

struct FalsifyOptions {
  std::optional<double> radius{};    ///< default: the problem's
  std::optional<double> duration{};  ///< default: the horizon
  std::optional<int> restarts{};     ///< for each pair; the whole search grows with it
  int aims = 256;                    ///< the most pairs to aim at, nearest first
};

struct FalsifyResult {
  double radius = 0;
  std::vector<Run> worst{};   ///< 1 to 100, worst first, without `final_state`
  std::int64_t rollouts = 0;  ///< one with its adjoint counts as one
  std::size_t aims = 0;       ///< the pairs that were aimed at
};

}  // namespace phleet
