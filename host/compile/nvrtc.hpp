// Compiles printed CUDA with NVIDIA's run-time compiler, which is loaded when first needed. It needs no GPU.
#pragma once

#include "host/compile/code_cache.hpp"

namespace phleet::host::tracing {

// Machine code, and not PTX, which might be newer than the driver. It comes from the cache, if that can be used.
// NVRTC must be of the `toolkit`'s major version, which the driver is known to run. Throws CannotCompile.
std::string cubin_of(const Toolchain& toolchain, const Source& source, int toolkit);

}  // namespace phleet::host::tracing
