// The loss, its gradient, and training.
#pragma once

#include <atomic>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <phleet/simulate.hpp>
#include <string>

namespace phleet {

struct Loss {
  double total = 0;
  double state = 0;
  double control = 0;
  double collision = 0;
  double step_error = 0;
  double smoothness = 0;
  double bounds = 0;
  double custom = 0;  ///< the `cost` expressions

  static constexpr std::tuple phleet_unpacked{&Loss::total,      &Loss::state,      &Loss::control, &Loss::collision,
                                              &Loss::step_error, &Loss::smoothness, &Loss::bounds};
};

struct TrainOptions {
  std::filesystem::path folder{};           ///< the run folder; with none, nothing is written
  bool force = false;                       ///< replace a run in the folder
  bool resume = false;                      ///< continue the run in the folder
  Starts starts{};                          ///< the batch of every epoch, in place of the perturbation
  const std::atomic<bool>* stop = nullptr;  ///< once true, training saves and returns
  /// Gets each epoch's loss, from before its update. Epochs count from 0, and restarts have no part in them.
  std::function<void(std::int64_t epoch, const Loss&)> on_epoch{};
  Scenarios scenarios{};  ///< the batch of every epoch, in place of all that is drawn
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

struct GradientOptions {
  Starts starts{};               ///< default: those that epoch 0 draws
  std::filesystem::path file{};  ///< gets the tensors as safetensors; with none, nothing is written
  Scenarios scenarios{};         ///< in place of all that is drawn
};

struct GradientResult {
  Loss loss{};  ///< at the full collision weight
  double gradient_norm = 0;
  Tensors tensors{};  ///< one for each trained one
  std::string device{};
};

}  // namespace phleet
