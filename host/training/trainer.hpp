// A whole training: restarts, epochs, validation and checkpoints.
#pragma once

#include <phleet/errors.hpp>

#include "host/training/checkpoint.hpp"

namespace phleet::host {

class TrainingDiverged : public RunError {
 public:
  using RunError::RunError;
};

struct Trained {
  Checkpoint state;
  bool finished = false;
  double seconds = 0;          // of this call
  std::int64_t gradients = 0;  // one for each sample of each epoch of this call
};

// All ranks must call it.
Workload training_workload(const Problem& problem, const TrainOptions& how);

// Leaves the result in the engine too. The ranks share each batch, and rank 0 writes.
Trained run_training(Engine& engine, const TrainOptions& how, const Options& options = {});

// Those of the run that is resumed, if the problem would have others. All ranks must call it.
std::optional<Scales> scales_to_resume_in(const Problem& problem, const TrainOptions& how);

}  // namespace phleet::host
