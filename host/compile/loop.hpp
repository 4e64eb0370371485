// From a problem to its traced loop: sorts the nodes into kinds, traces each, and lays out the arrays.
#pragma once

#include <optional>

#include "host/problem/problem.hpp"
#include "kernels/abi/loop.hpp"

namespace phleet::host::tracing {

// Its `shares` are left to the caller.
template <class Real>
struct TracedLoop : kernels::abi::Loop<Real> {
  std::vector<int> weight_of_total;  // for each lane of `totals`, the one of the links' weights whose adjoint it is
};

// Nothing if the blocks do not cover the problem, or if its code would be too long.
template <class Real>
std::optional<TracedLoop<Real>> trace_loop(const Problem& problem, bool with_adjoints);

// About how many instructions the interpreter goes through in one stage of one tile, each for a batch of nodes.
template <class Real>
double dispatches_of_stage(const kernels::abi::Loop<Real>& loop);

}  // namespace phleet::host::tracing
