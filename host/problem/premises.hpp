// Whether a node's matrices are skew, symmetric and semidefinite. No verdict depends on the units of its states.
//
// An entry is judged against its own mirror image or diagonal. Only what rounding may leave is judged against the
// matrix's largest entry, and that in the units in which each state stores the same energy.
#pragma once

#include "host/problem/problem.hpp"

namespace phleet::host {

// How small against the largest entry a fault may be, for a problem to load and for it to be certified.
constexpr double harmless_fault = 1e-9;
constexpr double rounding_fault = 1e-14;

// For each state, √(∂²V/∂x²) as Q gives it, or else the ridges; 0 if V does not curve along it.
std::vector<double> energy_scales(const NodeModel& model);

// Each says what is wrong and how to mend it, as in "is not symmetric: …"; else nothing.
std::string interconnection_fault(const NodeModel& model, double allowed);
std::string dissipation_fault(const NodeModel& model, double allowed);
std::string quadratic_fault(const NodeModel& model);

}  // namespace phleet::host
