// From a problem to the arrays that the kernels read.
#pragma once

#include "host/weights/weights.hpp"
#include "kernels/interface/flat_model.hpp"

namespace phleet::host {

enum class BroadPhase : std::uint8_t { automatic, always, never };

template <class Real>
kernels::FlatModel<Real> flatten(const Problem& problem, BroadPhase broad_phase = BroadPhase::automatic,
                                 int inner_states = 0);

}  // namespace phleet::host
