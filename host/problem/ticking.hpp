// The problem through which a Stepper runs a controller on the ordinary kernels.
#pragma once

#include "host/problem/problem.hpp"

namespace phleet::host {

// The same closed loop, sampled at `rate`, with one step for each tick, and without a latency.
Problem with_a_step_for_each_tick(Problem problem, double rate);

}  // namespace phleet::host
