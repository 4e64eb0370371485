// The plant's nodes, as the kernels read them.
#pragma once

#include "host/problem/problem.hpp"

namespace phleet::host {

// The terms must be there already, as they can rule out the short cut for point masses.
template <class Real>
void add_plant(const Problem& problem, kernels::FlatModel<Real>& flat);

}  // namespace phleet::host
