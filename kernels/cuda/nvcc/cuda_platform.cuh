// The host code that only nvcc can compile. The tests put their emulator's header of this name in its place.
#pragma once

#include <cuda_runtime.h>

#include <cuda_device.cuh>
#include <vector>

#include "kernels/cuda/launch.hpp"

namespace phleet::kernels::cuda {

template <class Arguments>
cudaError_t start_kernel(void (*kernel)(Arguments), Grid grid, cudaStream_t stream, Arguments arguments) {
  void* list[] = {&arguments};
  const auto* function = reinterpret_cast<const void*>(kernel);
  return grid.cooperative
             ? cudaLaunchCooperativeKernel(function, grid.blocks, grid.threads, list, grid.shared_bytes, stream)
             : cudaLaunchKernel(function, grid.blocks, grid.threads, list, grid.shared_bytes, stream);
}

inline std::vector<int> compiled_architectures() {
  std::vector<int> all{__CUDA_ARCH_LIST__};
  for (int& architecture : all) architecture /= 10;
  return all;
}

// Makes a Thrust policy run on a stream.
template <class Policy>
auto on_stream(Policy policy, cudaStream_t stream) {
  return policy.on(stream);
}

}  // namespace phleet::kernels::cuda
