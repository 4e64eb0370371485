// The parts of a kernels::Model that describe a crowd.
#pragma once

#include "host/weights/weights.hpp"
#include "kernels/interface/flat_model.hpp"

namespace phleet::host {

// After the links and the world, whose weights and gradients its own follow.
template <class Real>
void add_sensing(const Problem& problem, const WeightLayout& layout, kernels::FlatModel<Real>& flat);

template <class Real>
kernels::CellGrid<Real> plan_grid(const Problem& problem);

}  // namespace phleet::host
