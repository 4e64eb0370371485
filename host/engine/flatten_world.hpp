// The part of flatten() for an imperfect world.
#pragma once

#include "host/problem/problem.hpp"
#include "kernels/interface/flat_model.hpp"

namespace phleet::host {

template <class Real>
void add_world(const Problem& problem, kernels::FlatModel<Real>& flat);

}  // namespace phleet::host
