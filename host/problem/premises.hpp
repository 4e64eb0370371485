// Whether a node's matrices are skew, symmetric and semidefinite. No verdict depends on the units of its states.
#pragma once

#include "host/problem/problem.hpp"

namespace phleet::host {

// How far an entry may be off: by 1e-9 of its mirror image or its diagonal entries, and by a share of the matrix's
// largest entry, in the units in which each state stores the same energy.
struct Slack {
  double of_largest;
  // If not 0, a fault must also be too small to make energy within this time, however large other entries are.
  double time = 0;
};
constexpr Slack slack_to_load{1e-9};
constexpr Slack slack_of_computed{1e-14};  // for the values of expressions
inline Slack slack_to_certify(const Problem& problem) { return {1e-14, problem.duration}; }

// For each state, √(∂²V/∂x²) as Q gives it, or else the ridges; 0 if V does not curve along it.
std::vector<double> energy_scales(const NodeModel& model);

// Each says what is wrong and how to mend it, as in "is not symmetric: …"; else nothing.
std::string interconnection_fault(const NodeModel& model, Slack slack);
std::string dissipation_fault(const NodeModel& model, Slack slack);
std::string quadratic_fault(const NodeModel& model);

}  // namespace phleet::host
