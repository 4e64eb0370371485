// The functions of CUDA's driver that its runtime lacks. All are null where there is no driver.
#pragma once

#include <cuda.h>

#include "kernels/cuda/libraries.hpp"

namespace phleet::kernels::cuda {

// NOLINTNEXTLINE(bugprone-macro-parentheses): it declares the member
#define PHLEET_FROM_DRIVER(member, name) decltype(&(name)) member = load<decltype(&(name))>("libcuda.so.1", #name)

struct Driver {
  PHLEET_FROM_DRIVER(get_context, cuCtxGetCurrent);
  PHLEET_FROM_DRIVER(set_context, cuCtxSetCurrent);
  PHLEET_FROM_DRIVER(load_module, cuModuleLoadData);
  PHLEET_FROM_DRIVER(unload_module, cuModuleUnload);
  PHLEET_FROM_DRIVER(get_function, cuModuleGetFunction);
  PHLEET_FROM_DRIVER(set_attribute, cuFuncSetAttribute);
  PHLEET_FROM_DRIVER(blocks_that_fit, cuOccupancyMaxActiveBlocksPerMultiprocessor);
  PHLEET_FROM_DRIVER(launch, cuLaunchKernel);
  PHLEET_FROM_DRIVER(launch_cooperatively, cuLaunchCooperativeKernel);
};

#undef PHLEET_FROM_DRIVER

inline const Driver& driver() {
  static const Driver only;
  return only;
}

}  // namespace phleet::kernels::cuda
