// Takes the place of kernels/cuda/nvcc/cuda_platform.cuh.
#pragma once

#include <cstring>
#include <utility>

#include "tests/emulator/emulator.hpp"

#undef __launch_bounds__
#define __launch_bounds__(...)
#define PHLEET_IN_PLACE

inline void __syncthreads() { phleet::emulator::barrier(); }
inline void __threadfence() { phleet::emulator::fence(); }

template <class T>
T __shfl_sync(unsigned mask, T value, int lane) {
  std::uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof value);
  bits = phleet::emulator::shuffle(mask, bits, lane);
  std::memcpy(&value, &bits, sizeof value);
  return value;
}

template <class T>
T __shfl_xor_sync(unsigned mask, T value, int distance) {
  return __shfl_sync(mask, value, static_cast<int>(threadIdx.x % 32) ^ distance);
}

inline void __syncwarp() { __shfl_sync(0xFFFFFFFF, 0, 0); }

template <class T>
T atomicAdd(T* address, std::type_identity_t<T> value) {
  if constexpr (std::is_integral_v<T>) phleet::emulator::signal();
  return std::exchange(*address, *address + value);
}

namespace phleet::kernels::cuda {

template <class Arguments>
cudaError_t start_kernel(void (*kernel)(Arguments), Grid grid, cudaStream_t, const Arguments& arguments) {
  return emulator::launch(reinterpret_cast<const void*>(kernel), grid, [kernel, arguments] { kernel(arguments); });
}

inline std::vector<int> compiled_architectures() { return emulator::gpu().built_architectures; }

template <class T>
T* global_base(T* address) {
  return address;
}

template <class T>
T* shared_base(T* address) {
  return address;
}

inline int anew(int value) { return value; }

inline unsigned poll(const unsigned* word) {
  emulator::let_other_blocks_run();
  return *word;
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
