// The part of flatten() that only rough kernels read.
#pragma once

#include "host/weights/weights.hpp"

namespace phleet::host {

// The links must be there already.
template <class Real>
void add_world(const Problem& problem, const WeightLayout& layout, kernels::FlatModel<Real>& flat);

}  // namespace phleet::host
