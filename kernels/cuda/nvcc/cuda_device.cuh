// The device code that only nvcc and NVRTC can compile. The tests put their emulator's header of this name in its
// place.
#pragma once

// Lets a kernel refer to its argument without a copy on the stack. Pascal has no such thing.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ < 700
#define PHLEET_IN_PLACE
#else
#define PHLEET_IN_PLACE __grid_constant__
#endif

namespace phleet::kernels::cuda {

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

// What is read from the result is read here. The compiler would else move that out of all loops around.
template <class T>
__device__ T* anew(T* address) {
  asm volatile("" : "+l"(address));
  return address;
}

// For what no kernel writes. The compiler may then move the load ahead of any store.
template <class T>
__device__ T read_constant(const T* address) {
  return __ldg(address);
}

// Reads what another block may be writing.
__device__ inline unsigned poll(const unsigned* word) { return *static_cast<const volatile unsigned*>(word); }

__device__ inline void* dynamic_shared_memory() {
  extern __shared__ __align__(32) unsigned char memory[];
  return memory;
}

}  // namespace phleet::kernels::cuda
