// What can be proven of a model that is given by expressions: at every state, and over its spread.
#pragma once

#include "host/problem/problem.hpp"

namespace phleet::host {

// The first key that may have a pole, or leave the domain of a function; or nothing.
std::string key_not_proven_defined(const NodeModel& model);

// Whether the energy has a function with a jump.
bool may_jump(const NodeModel& model);

// Each is false where no proof was found, which does not make the claim false.
bool is_proven_skew(const NodeModel& model);
bool is_proven_dissipative(const NodeModel& model);
bool is_proven_bounded_below(const NodeModel& model);
// Whether the power E ∇V of a unit disturbance is at most c (1 + V), for a V that is bounded below.
bool is_proven_to_take_finite_work(const NodeModel& model);
// The states in which V is not shown to grow without limit.
Names states_without_proven_growth(const NodeModel& model);

}  // namespace phleet::host
