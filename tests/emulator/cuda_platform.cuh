// Takes the place of kernels/cuda/nvcc/cuda_platform.cuh.
#pragma once

#include "tests/emulator/cuda_device.cuh"

namespace phleet::kernels::cuda {

template <class Arguments>
cudaError_t start_kernel(void (*kernel)(Arguments), Grid grid, cudaStream_t, const Arguments& arguments) {
  return emulator::launch(reinterpret_cast<const void*>(kernel), grid, [kernel, arguments] { kernel(arguments); });
}

inline std::vector<int> compiled_architectures() { return emulator::gpu().built_architectures; }

// Thrust runs its algorithms on the host here. The policy lives until the algorithm returns.
template <class Policy>
struct ScopedPolicy : Policy {
  explicit ScopedPolicy(const Policy& policy) : Policy(policy) {}
  emulator::DeviceScope scope;
};

template <class Policy>
auto on_stream(Policy policy, cudaStream_t) {
  return ScopedPolicy<Policy>(policy);
}

}  // namespace phleet::kernels::cuda
