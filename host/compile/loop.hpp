// From a problem to its traced loop: sorts the nodes into kinds, traces each, and lays out the arrays.
#pragma once

#include <optional>

#include "host/problem/problem.hpp"
#include "kernels/abi/loop.hpp"

namespace phleet::host::tracing {

// Nothing if the blocks do not cover the problem, or if its code would be too long. Each of the loop's shares goes `to`
// a place in the links' weights, which the caller must turn into one in their gradient.
template <class Real>
std::optional<kernels::abi::Loop<Real>> trace_loop(const Problem& problem, bool with_adjoints);

// About how many instructions the interpreter goes through in one stage of one tile, each for a batch of nodes.
template <class Real>
double dispatches_of_stage(const kernels::abi::Loop<Real>& loop);

}  // namespace phleet::host::tracing
