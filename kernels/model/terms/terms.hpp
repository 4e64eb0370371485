// All the terms of the model. Each has its reader in host/terms/.
#pragma once

#include "kernels/model/terms/bounds.hpp"
#include "kernels/model/terms/collision_penalty.hpp"
#include "kernels/model/terms/couplings.hpp"

namespace phleet::kernels {

template <class Real>
using Terms = TermList<Real, Couplings, CollisionPenalty, Bounds>;

}  // namespace phleet::kernels
