// All that only nvcc can compile. The tests put their emulator's header of this name in its place.
#pragma once

#include <cuda_runtime.h>

#include <cstddef>

namespace phleet::kernels::cuda {

template <class Arguments>
void start_kernel(void (*kernel)(Arguments), unsigned blocks, unsigned threads, std::size_t shared_bytes,
                  cudaStream_t stream, const Arguments& arguments) {
  kernel<<<blocks, threads, shared_bytes, stream>>>(arguments);
}

__device__ inline void* dynamic_shared_memory() {
  extern __shared__ __align__(16) unsigned char memory[];
  return memory;
}

// Makes a Thrust policy run on a stream.
template <class Policy>
auto on_stream(Policy policy, cudaStream_t stream) {
  return policy.on(stream);
}

}  // namespace phleet::kernels::cuda
