// Takes the place of kernels/cuda/nvcc/cuda_device.cuh.
#pragma once

#include <cstring>
#include <utility>

#include "tests/emulator/emulator.hpp"

#undef __launch_bounds__
#define __launch_bounds__(...)
#define PHLEET_IN_PLACE

inline void __syncthreads() { phleet::emulator::barrier(); }
inline void __threadfence() { phleet::emulator::fence(); }
inline void __syncwarp() {}  // a shuffle follows, which checks that the warp is together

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

template <class T>
T atomicAdd(T* address, std::type_identity_t<T> value) {
  if constexpr (std::is_integral_v<T>) phleet::emulator::signal();
  return std::exchange(*address, *address + value);
}

namespace phleet::kernels::cuda {

template <class T>
T* global_base(T* address) {
  return address;
}

template <class T>
T* shared_base(T* address) {
  return address;
}

template <class T>
T* anew(T* address) {
  return address;
}

template <class T>
T read_constant(const T* address) {
  return *address;
}

inline unsigned poll(const unsigned* word) {
  emulator::let_other_blocks_run();
  return *word;
}

inline void* dynamic_shared_memory() { return emulator::shared_memory(); }

}  // namespace phleet::kernels::cuda
