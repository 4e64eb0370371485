#include "kernels/cuda/current_gpu.hpp"

#include "kernels/cuda/libraries.hpp"

namespace phleet::kernels::cuda {
namespace {

struct Driver {
  static constexpr const char* library = "libcuda.so.1";
  decltype(&cuCtxGetCurrent) get_context = load<decltype(get_context)>(library, "cuCtxGetCurrent");
  decltype(&cuCtxSetCurrent) set_context = load<decltype(set_context)>(library, "cuCtxSetCurrent");
};

const Driver& driver() {
  static const Driver only;
  return only;
}

}  // namespace

CurrentGpu::CurrentGpu(int index, std::nothrow_t) {
  // It fails if the driver has not started, and then no thread has a context.
  if (driver().get_context == nullptr || driver().get_context(&before) != CUDA_SUCCESS) before = nullptr;
  result = cudaSetDevice(index);
}

CurrentGpu::~CurrentGpu() {
  if (result == cudaSuccess && driver().set_context != nullptr) driver().set_context(before);
}

}  // namespace phleet::kernels::cuda
