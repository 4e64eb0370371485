// CUDA's current device belongs to the calling thread, and phleet shares that with its caller, such as PyTorch.
#pragma once

#include <cuda.h>

#include <new>

#include "kernels/cuda/errors.hpp"

namespace phleet::kernels::cuda {

// Makes a GPU current while it lives, and then puts back what the thread had. That is the driver's context, which may
// be none: going back with cudaSetDevice would open a context, and take memory, on a GPU that nobody uses.
class CurrentGpu {
 public:
  explicit CurrentGpu(int index) : CurrentGpu(index, std::nothrow) { check(result, "choosing a GPU"); }
  CurrentGpu(int index, std::nothrow_t);
  ~CurrentGpu();
  CurrentGpu(const CurrentGpu&) = delete;
  CurrentGpu& operator=(const CurrentGpu&) = delete;

  cudaError_t status() const { return result; }

 private:
  CUcontext before = nullptr;
  cudaError_t result;
};

}  // namespace phleet::kernels::cuda
