// How a large network's tile is cut for a crew.
#pragma once

#include <vector>

#include "kernels/interface/backend.hpp"

namespace phleet::kernels {

// For one model it is 1, or always the same number.
template <class Real>
int workers_for(const Model<Real>& model, Task task, const BackendOptions& options);

// For each worker, those whose nodes it reads in the field.
template <class Real>
std::vector<std::vector<int>> neighbours_of_workers(const FlatModel<Real>& flat, int workers);

}  // namespace phleet::kernels
