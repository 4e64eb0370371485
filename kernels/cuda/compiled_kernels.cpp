#include "kernels/cuda/compiled_kernels.hpp"

#include <fmt/format.h>

#include "kernels/cuda/driver.hpp"
#include "kernels/cuda/errors.hpp"

namespace phleet::kernels::cuda {
namespace {

// The driver and the runtime give one number to one error.
void check_driver(CUresult result, const char* doing) { cuda::check(static_cast<cudaError_t>(result), doing); }

CUfunction function_at(const void* function) { return static_cast<CUfunction>(const_cast<void*>(function)); }

template <class Arguments>
void start_compiled(const void* function, const Arguments& arguments, Grid grid, cudaStream_t stream) {
  void* list[] = {const_cast<Arguments*>(&arguments)};
  const auto launch = [&](auto call, auto... more) {
    return call(function_at(function), grid.blocks.x, grid.blocks.y, grid.blocks.z, grid.threads, 1, 1,
                static_cast<unsigned>(grid.shared_bytes), stream, list, more...);
  };
  check_driver(grid.cooperative ? launch(driver().launch_cooperatively) : launch(driver().launch, nullptr),
               "starting a kernel");
}

}  // namespace

template <class Real>
CompiledKernels<Real>::~CompiledKernels() {
  for (const auto& [key, loaded] : kernels) {
    if (loaded.module != nullptr)
      check_quietly(static_cast<cudaError_t>(driver().unload_module(loaded.module)), "unloading a kernel");
  }
}

template <class Real>
std::optional<Kernel<Launch<Real>>> CompiledKernels<Real>::kernel_for(Program<Real>& program,
                                                                      const KernelChoice& choice, double stages) {
  const std::string_view cubin = program.cubin_for(choice, stages);
  if (cubin.empty()) return {};
  Loaded& loaded = kernels[{&program, choice}];
  if (loaded.module == nullptr) {
    // NOLINTNEXTLINE(bugprone-suspicious-stringview-data-usage): a cubin holds its own size
    CUresult result = driver().load_module(&loaded.module, cubin.data());
    if (result != CUDA_SUCCESS) loaded.module = nullptr;
    if (result == CUDA_SUCCESS)
      result = driver().get_function(&loaded.function, loaded.module, kernel_name(choice.task));
    if (result != CUDA_SUCCESS) {
      program.report_failure(
          fmt::format("the driver does not load NVRTC's code (error {}). Update the driver", static_cast<int>(result)));
      return {};
    }
  }
  return Kernel<Launch<Real>>{loaded.function, start_compiled<Launch<Real>>, true};
}

int compiled_blocks_that_fit(const void* function, int threads, std::size_t shared_bytes,
                             std::size_t most_shared_bytes) {
  check_driver(driver().set_attribute(function_at(function), CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES,
                                      static_cast<int>(most_shared_bytes)),
               "asking for shared memory");
  int blocks = 0;
  check_driver(driver().blocks_that_fit(&blocks, function_at(function), threads, shared_bytes), "sizing a launch");
  return blocks;
}

template class CompiledKernels<float>;
template class CompiledKernels<double>;

}  // namespace phleet::kernels::cuda
