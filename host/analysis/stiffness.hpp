// Whether the steps are short enough for the plant.
#pragma once

#include "host/problem/problem.hpp"

namespace phleet::host {

// About the largest |eigenvalue| of the uncontrolled plant, linearised at its start.
double fastest_mode(const Problem& problem);

// One for each of the two integrators whose sub-step is too long, with a step that would do.
std::vector<std::string> step_warnings(const Problem& problem);

}  // namespace phleet::host
