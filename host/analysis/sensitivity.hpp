// The paper's backward sensitivity matrices.
#pragma once

#include "host/engine/engine.hpp"

namespace phleet::host {

// Entry k is the norm of ∂z_end/∂z_k.
struct Sensitivity {
  std::vector<double> spectral;
  std::vector<double> frobenius;
};

// Along the run from `start`, with the training integrator.
Sensitivity sensitivity(Engine& engine, const std::vector<double>& start, int end, const Options& options = {});

}  // namespace phleet::host
