#pragma once

#include <cuda_runtime_api.h>

#include <string>

namespace phleet::kernels::cuda {

// The cause, a full stop, and the remedy.
std::string explain(cudaError_t error);

// Throws RunError unless the call succeeded.
void check(cudaError_t result, const char* doing);

// For destructors, which cannot throw: says so on standard error.
void check_quietly(cudaError_t result, const char* doing);

}  // namespace phleet::kernels::cuda
