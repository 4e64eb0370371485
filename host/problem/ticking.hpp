// The problems through which a Stepper runs a controller on the ordinary kernels.
#pragma once

#include "host/problem/problem.hpp"

namespace phleet::host {

// The same closed loop, sampled at `rate`, with one step for each tick.
Problem with_a_step_for_each_tick(Problem problem, double rate);

// The same controller on a plant whose states are its outputs. A node without ports has one idle state.
Problem with_outputs_as_states(const Problem& problem);

}  // namespace phleet::host
