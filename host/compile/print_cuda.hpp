// A loop as one CUDA kernel. It includes the kernels' own headers for all that is not the problem's equations.
#pragma once

#include "host/compile/print_c.hpp"
#include "kernels/interface/program.hpp"

namespace phleet::host::tracing {

template <class Real>
Source print_cuda(const TracedLoop<Real>& traced, const kernels::KernelChoice& choice);

}  // namespace phleet::host::tracing
