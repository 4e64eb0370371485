// Whether a node's matrices are skew, symmetric and semidefinite. No verdict depends on the units of its states.
#pragma once

#include "host/problem/problem.hpp"

namespace phleet::host {

// How far an entry may be off.
struct Slack {
  double own;      // as a share of its mirror image, or of its diagonal entries
  double largest;  // of the matrix's largest entry, in the units in which each state stores the same energy
};
constexpr Slack slack_to_load{1e-9, 1e-9};
constexpr Slack slack_of_computed{1e-9, 1e-14};  // for the values of expressions
// Only an entry's own last bits. However small a fault is beside other entries, it makes energy on its own states.
constexpr Slack slack_to_certify{2e-15, 0};

// For each state, √(∂²V/∂x²) as Q gives it, or else the ridges; 0 if V does not curve along it.
std::vector<double> energy_scales(const NodeModel& model);

// Each says what is wrong and how to mend it, as in "is not symmetric: …"; else nothing.
std::string interconnection_fault(const NodeModel& model, Slack slack);
std::string dissipation_fault(const NodeModel& model, Slack slack);
std::string quadratic_fault(const NodeModel& model);

}  // namespace phleet::host
