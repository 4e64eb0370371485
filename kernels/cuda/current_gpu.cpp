#include "kernels/cuda/current_gpu.hpp"

#include "kernels/cuda/driver.hpp"

namespace phleet::kernels::cuda {

CurrentGpu::CurrentGpu(int index, std::nothrow_t) {
  // It fails if the driver has not started, and then no thread has a context.
  if (driver().get_context == nullptr || driver().get_context(&before) != CUDA_SUCCESS) before = nullptr;
  result = cudaSetDevice(index);
}

CurrentGpu::~CurrentGpu() {
  if (result == cudaSuccess && driver().set_context != nullptr) driver().set_context(before);
}

}  // namespace phleet::kernels::cuda
