// All that only nvcc can compile. The tests put their emulator's header of this name in its place.
#pragma once

#include <cuda_runtime.h>

#include <vector>

#include "kernels/cuda/launch.hpp"

// Lets a kernel refer to its argument without a copy on the stack. Pascal has no such thing.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ < 700
#define PHLEET_IN_PLACE
#else
#define PHLEET_IN_PLACE __grid_constant__
#endif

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

// Hides how an address in global memory came about. nvcc would else take the sum apart, and build it
// again for each access in six instructions where one does.
template <class T>
__device__ T* global_base(T* address) {
  asm("" : "+l"(address));
  __builtin_assume(__isGlobal(address));
  return address;
}

// The same for shared memory, where it saves three instructions in five.
template <class T>
__device__ T* shared_base(T* address) {
  auto offset = static_cast<unsigned>(__cvta_generic_to_shared(address));
  asm("" : "+r"(offset));
  return static_cast<T*>(__cvta_shared_to_generic(offset));
}

// What follows from the result is computed here. nvcc would else hold it in registers through all loops around.
__device__ inline int anew(int value) {
  asm volatile("" : "+r"(value));
  return value;
}

// Reads what another block may be writing.
__device__ inline unsigned poll(const unsigned* word) { return *static_cast<const volatile unsigned*>(word); }

__device__ inline void* dynamic_shared_memory() {
  extern __shared__ __align__(32) unsigned char memory[];
  return memory;
}

// Makes a Thrust policy run on a stream.
template <class Policy>
auto on_stream(Policy policy, cudaStream_t stream) {
  return policy.on(stream);
}

}  // namespace phleet::kernels::cuda
