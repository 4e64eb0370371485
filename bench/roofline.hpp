// The roofline: no kernel is faster than its arithmetic at the GPU's peak, or than its bytes at the memory's.
#pragma once

#include "host/engine/engine.hpp"

namespace phleet::bench {

// The floating-point operations of one stage of the whole network, with a multiply-add as two. It counts the products
// with weights, the plant and the integrator. Activations, distances and what is computed twice are left out, so the
// share of the roofline that follows is a lower bound.
double operations_of_stage(const host::Problem& problem, bool with_adjoint);

// The longer of those two times, over the kernels' own.
double share_of_roofline(double operations, const kernels::GpuUse& use);

}  // namespace phleet::bench
