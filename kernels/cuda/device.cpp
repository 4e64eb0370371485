#include "kernels/cuda/device.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "kernels/cuda/errors.hpp"

namespace phleet::kernels {
namespace cuda {
namespace {

// The rest is for the driver, cuBLAS and the kernels' code.
constexpr double usable_share = 0.7;

struct Choice {
  int index = 0;
  int sharers = 1;  // the ranks that use it
};

cudaError_t select_device(const BackendOptions& options, Choice& choice) {
  int count = 0;  // without a driver the call leaves it unwritten
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status != cudaSuccess) return status;
  if (count == 0) return cudaErrorNoDevice;
  choice.index = options.local_rank % count;
  choice.sharers = std::max((options.local_ranks - choice.index + count - 1) / count, 1);
  return cudaSetDevice(choice.index);
}

int attribute(cudaDeviceAttr which, int index) {
  int value = 0;
  check(cudaDeviceGetAttribute(&value, which, index), "asking about the GPU");
  return value;
}

// As in 75.
int architecture_of(int index) {
  return 10 * attribute(cudaDevAttrComputeCapabilityMajor, index) + attribute(cudaDevAttrComputeCapabilityMinor, index);
}

// Machine code runs on the later GPUs of its own generation, and PTX on all later ones.
bool must_compile_ptx(int architecture) {
  std::vector<int> built = built_architectures();
#ifdef PHLEET_CUDA_ALSO_FOR
  built.insert(built.end(), {PHLEET_CUDA_ALSO_FOR});
#endif
  return built.front() < architecture &&
         std::ranges::none_of(built, [&](int each) { return each / 10 == architecture / 10 && each <= architecture; });
}

}  // namespace

Gpu::Gpu(const BackendOptions& options) {
  Choice choice;
  check(select_device(options, choice), "choosing a GPU");
  cudaDeviceProp properties{};
  check(cudaGetDeviceProperties(&properties, choice.index), "asking about the GPU");
  name = fmt::format("GPU ({} sm_{}, number {})", properties.name, architecture_of(choice.index), choice.index);
  multiprocessors = attribute(cudaDevAttrMultiProcessorCount, choice.index);
  most_shared_bytes = attribute(cudaDevAttrMaxSharedMemoryPerBlockOptin, choice.index);
  cycles_per_second = 1e3 * attribute(cudaDevAttrClockRate, choice.index);
  launches_cooperatively = attribute(cudaDevAttrCooperativeLaunch, choice.index) != 0;
  std::size_t free = 0;
  std::size_t total = 0;
  check(cudaMemGetInfo(&free, &total), "asking about the GPU's memory");
  memory = usable_share * static_cast<double>(free) / choice.sharers;
}

int Gpu::resident_blocks(const void* kernel, int threads, std::size_t shared_bytes) {
  int& known = known_residents[{kernel, threads, shared_bytes}];
  if (known > 0) return known;
  check(cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, static_cast<int>(most_shared_bytes)),
        "asking for shared memory");
  int each = 0;
  check(cudaOccupancyMaxActiveBlocksPerMultiprocessor(&each, kernel, threads, shared_bytes), "sizing a launch");
  return known = std::max(each, 1) * multiprocessors;
}

}  // namespace cuda

std::string cuda_obstacle(const BackendOptions& options) {
  cuda::Choice choice;
  cudaError_t status = cuda::select_device(options, choice);
  if (status == cudaSuccess) {
    const int architecture = cuda::architecture_of(choice.index);
    if (options.on_message && cuda::must_compile_ptx(architecture)) {
      options.on_message(fmt::format(
          "note: this build has no machine code for sm_{0}, so the driver compiles the kernels now, unless it has them "
          "cached. That can take minutes. To avoid it, build with -DCMAKE_CUDA_ARCHITECTURES={0}",
          architecture));
    }
    // Asking about a kernel loads it, which shows whether there is an image for this GPU.
    cudaFuncAttributes attributes{};
    status = cudaFuncGetAttributes(&attributes, cuda::reduce_kernel<float>().function);
  }
  if (status == cudaSuccess) return {};
  static_cast<void>(cudaGetLastError());
  return cuda::explain(status);
}

}  // namespace phleet::kernels
