// From a problem to the arrays that the kernels read.
#pragma once

#include "host/weights/weights.hpp"

namespace phleet::host {

enum class BroadPhase : std::uint8_t { automatic, always, never };

template <class Real>
kernels::FlatModel<Real> flatten(const Problem& problem, BroadPhase broad_phase = BroadPhase::automatic);

}  // namespace phleet::host
