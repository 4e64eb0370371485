// The kernels that NVRTC has made for one back end's programs, loaded and started through the driver.
#pragma once

#include <cuda.h>

#include <map>
#include <optional>

#include "kernels/cuda/launch.hpp"
#include "kernels/interface/program.hpp"

namespace phleet::kernels::cuda {

// The GPU must be current in all of these.
template <class Real>
class CompiledKernels {
 public:
  CompiledKernels() = default;
  ~CompiledKernels();
  CompiledKernels(const CompiledKernels&) = delete;
  CompiledKernels& operator=(const CompiledKernels&) = delete;

  // Nothing if the program is to be interpreted. See Program::cubin_for().
  std::optional<Kernel<Launch<Real>>> kernel_for(Program<Real>& program, const KernelChoice& choice, double stages);

 private:
  struct Loaded {
    CUmodule module = nullptr;
    CUfunction function = nullptr;
  };
  std::map<std::pair<const Program<Real>*, KernelChoice>, Loaded> kernels;
};

// How many blocks of such a kernel fit on one multiprocessor. It may then have the most shared memory.
int compiled_blocks_that_fit(const void* function, int threads, std::size_t shared_bytes,
                             std::size_t most_shared_bytes);

}  // namespace phleet::kernels::cuda
