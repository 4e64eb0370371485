#include "kernels/cuda/device.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "kernels/cuda/compiled_kernels.hpp"
#include "kernels/cuda/current_gpu.hpp"

namespace phleet::kernels {
namespace cuda {
namespace {

// The rest is for the driver, cuBLAS and the kernels' code.
constexpr double usable_share = 0.7;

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

// The multiply-adds in f32 that a multiprocessor starts in each cycle, by the CUDA Programming Guide's table of
// throughputs.
int f32_lanes(int architecture) { return architecture == 60 || (architecture >= 70 && architecture <= 80) ? 64 : 128; }

cudaError_t count_gpus(int& count) {
  count = 0;  // without a driver the call leaves it unwritten
  const cudaError_t status = cudaGetDeviceCount(&count);
  return status == cudaSuccess && count == 0 ? cudaErrorNoDevice : status;
}

// Also clears it, so that a caller who goes on does not meet it again.
std::string explain_and_clear(cudaError_t status) {
  if (status == cudaSuccess) return {};
  static_cast<void>(cudaGetLastError());
  return explain(status);
}

}  // namespace

Gpu::Gpu(const BackendOptions& options) {
  const int index = options.gpu;
  cudaDeviceProp properties{};
  check(cudaGetDeviceProperties(&properties, index), "asking about the GPU");
  architecture = architecture_of(index);
  name = fmt::format("GPU ({} sm_{}, number {})", properties.name, architecture, index);
  multiprocessors = attribute(cudaDevAttrMultiProcessorCount, index);
  most_shared_bytes = attribute(cudaDevAttrMaxSharedMemoryPerBlockOptin, index);
  cycles_per_second = 1e3 * attribute(cudaDevAttrClockRate, index);
  launches_cooperatively = attribute(cudaDevAttrCooperativeLaunch, index) != 0;
  has_watchdog = attribute(cudaDevAttrKernelExecTimeout, index) != 0;
  peak_flops = 2.0 * f32_lanes(architecture) * multiprocessors * cycles_per_second;
  f64_slowdown = attribute(cudaDevAttrSingleToDoublePrecisionPerfRatio, index);
  // The bus moves its width twice in each cycle.
  peak_bytes_per_second =
      2e3 * attribute(cudaDevAttrMemoryClockRate, index) * attribute(cudaDevAttrGlobalMemoryBusWidth, index) / 8;
  std::size_t free = 0;
  std::size_t total = 0;
  check(cudaMemGetInfo(&free, &total), "asking about the GPU's memory");
  memory = usable_share * static_cast<double>(free) / options.gpu_sharers;
}

int Gpu::resident_blocks(const void* kernel, bool is_compiled, int threads, std::size_t shared_bytes) {
  int& known = known_residents[{kernel, threads, shared_bytes}];
  if (known > 0) return known;
  if (is_compiled)
    return known = std::max(compiled_blocks_that_fit(kernel, threads, shared_bytes, most_shared_bytes), 1) *
                   multiprocessors;
  check(cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, static_cast<int>(most_shared_bytes)),
        "asking for shared memory");
  int each = 0;
  check(cudaOccupancyMaxActiveBlocksPerMultiprocessor(&each, kernel, threads, shared_bytes), "sizing a launch");
  return known = std::max(each, 1) * multiprocessors;
}

}  // namespace cuda

std::vector<GpuId> visible_gpus() {
  int count = 0;
  cudaError_t status = cuda::count_gpus(count);
  std::vector<GpuId> ids;
  for (int index = 0; index < count && status == cudaSuccess; ++index) {
    cudaDeviceProp properties{};
    status = cudaGetDeviceProperties(&properties, index);
    ids.push_back(std::to_array(properties.uuid.bytes));
  }
  // cuda_obstacle() gives the reason, if a GPU is wanted.
  return cuda::explain_and_clear(status).empty() ? ids : std::vector<GpuId>{};
}

std::string cuda_obstacle(const BackendOptions& options) {
  int count = 0;
  if (const cudaError_t status = cuda::count_gpus(count); status != cudaSuccess) return cuda::explain_and_clear(status);
  const cuda::CurrentGpu current(options.gpu, std::nothrow);
  if (current.status() != cudaSuccess) return cuda::explain_and_clear(current.status());
  const int architecture = cuda::architecture_of(options.gpu);
  if (options.on_message && cuda::must_compile_ptx(architecture)) {
    options.on_message(fmt::format(
        "note: this build has no machine code for sm_{0}, so the driver compiles the kernels now, unless it has them "
        "cached. That can take minutes. To avoid it, build with -DCMAKE_CUDA_ARCHITECTURES={0}",
        architecture));
  }
  // Asking about a kernel loads it, which shows whether there is an image for this GPU.
  cudaFuncAttributes attributes{};
  return cuda::explain_and_clear(cudaFuncGetAttributes(&attributes, cuda::reduce_kernel<float>().function));
}

}  // namespace phleet::kernels
