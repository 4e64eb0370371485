// For the kernels that are compiled with the program.
#pragma once

#include <cuda_platform.cuh>

#include "kernels/cuda/errors.hpp"
#include "kernels/cuda/tiles.cuh"

#define PHLEET_KERNEL __global__ PHLEET_FLATTEN void __launch_bounds__(most_warps* warp_size, 1)

namespace phleet::kernels::cuda {

template <class Arguments>
void start(const void* function, const Arguments& arguments, Grid grid, cudaStream_t stream) {
  // The cast only restores the type that wrap() took away.
  const auto kernel = reinterpret_cast<void (*)(Arguments)>(const_cast<void*>(function));
  check(start_kernel(kernel, grid, stream, arguments), "starting a kernel");
}

template <class Arguments>
Kernel<Arguments> wrap(void (*kernel)(Arguments)) {
  static_assert(sizeof(Arguments) <= 4096, "the most that every toolkit and GPU can pass to a kernel");
  return {reinterpret_cast<const void*>(kernel), start<Arguments>};
}

}  // namespace phleet::kernels::cuda
