// The paper's backward sensitivity matrices.
#pragma once

#include "host/engine/engine.hpp"

namespace phleet::host {

// Throws InputError if the problem is too large, or `end` is no step.
void check_sensitivity(const Problem& problem, int end);

// Along that run, with the training integrator.
SensitivityResult sensitivity(Engine& engine, const Scenario& scenario, int end, const Options& options = {});

}  // namespace phleet::host
