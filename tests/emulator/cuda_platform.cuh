// Takes the place of kernels/cuda/nvcc/cuda_platform.cuh.
#pragma once

#include <cstring>

#include "tests/emulator/emulator.hpp"

#undef __launch_bounds__
#define __launch_bounds__(...)
#undef __grid_constant__
#define __grid_constant__

inline void __syncthreads() { phleet::emulator::barrier(); }

template <class T>
T __shfl_xor_sync(unsigned mask, T value, int distance) {
  std::uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof value);
  bits = phleet::emulator::shuffle_xor(mask, bits, distance);
  std::memcpy(&value, &bits, sizeof value);
  return value;
}

namespace phleet::kernels::cuda {

template <class Arguments>
void start_kernel(void (*kernel)(Arguments), unsigned blocks, unsigned threads, std::size_t shared_bytes, cudaStream_t,
                  const Arguments& arguments) {
  emulator::launch(reinterpret_cast<const void*>(kernel), {blocks, threads, shared_bytes},
                   [kernel, arguments] { kernel(arguments); });
}

inline void* dynamic_shared_memory() { return emulator::shared_memory(); }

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
