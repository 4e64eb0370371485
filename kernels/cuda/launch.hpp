// The seam between the CUDA back end's host code and its kernels.
#pragma once

#include <cuda_runtime_api.h>

#include "kernels/interface/job.hpp"

namespace phleet::kernels::cuda {

constexpr int warp_size = 32;
constexpr int most_warps = 12;  // 384 threads may have 168 registers each

// One chunk of a batch. Block b runs the tiles b, b + blocks, and so on.
template <class Real>
struct Launch {
  Model<Real> model;
  Job<Real> job;
  Batch batch;
  Real* inputs;
  Real* outputs;
  // For each block: its tape, then `own` and `exchange` unless they are in shared memory.
  Real* workspaces;
  std::int64_t workspace_cells;
  bool exchange_is_shared;
  bool own_is_shared;
  // For each block: the network's, then the links'.
  Real* gradients;
  std::int64_t gradient_size;
  std::int64_t network_gradient_size;
};

// Leaves in the first block's gradient the sum of all, taken in their order.
template <class Real>
struct Reduction {
  Real* gradients;
  std::int64_t size;
  int blocks;
};

struct Grid {
  int blocks;
  int threads;
  std::size_t shared_bytes;
};

template <class Arguments>
struct Kernel {
  const void* function;  // for the runtime's queries
  void (*start)(const void* function, const Arguments& arguments, Grid grid, cudaStream_t stream);

  void operator()(const Arguments& arguments, Grid grid, cudaStream_t stream) const {
    start(function, arguments, grid, stream);
  }
};

template <class Real>
struct GeneralKernels {
  Kernel<Launch<Real>> draw;
  Kernel<Launch<Real>> evaluate;
  Kernel<Launch<Real>> differentiate;
  Kernel<Launch<Real>> probe;
  Kernel<Reduction<Real>> reduce;
};

template <class Real>
GeneralKernels<Real> general_kernels();

// For any task but probe.
Kernel<Launch<float>> fleet_kernel(int dimensions, Task task);

}  // namespace phleet::kernels::cuda
