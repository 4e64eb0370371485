// Whether the steps are short enough for the plant and its controller.
#pragma once

#include "host/weights/weights.hpp"

namespace phleet::host {

// About the largest |eigenvalue| of the uncontrolled plant, linearised at its start.
double fastest_mode(const Problem& problem);
// The same for the closed loop: at its start, or at rest under the last weights, whichever is faster.
double fastest_mode(const Problem& problem, const Weights& weights);

// About the lowest sample rate at which ξ does not blow up by itself, or 0.
double least_rate(const Problem& problem, const Weights& weights);

// About the least number of sub-steps with which the integrator does not blow up by itself.
double stable_substeps(const Problem& problem, const Weights& weights, Integrator integrator);

// One for each of the two integrators whose sub-step is too long and not chosen by phleet, with a step that would do.
std::vector<std::string> step_warnings(const Problem& problem, const Weights& weights);

}  // namespace phleet::host
