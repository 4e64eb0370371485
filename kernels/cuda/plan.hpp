// How a job is laid onto a GPU: warps, shared memory, blocks and chunks.
#pragma once

#include "kernels/cuda/launch.hpp"
#include "kernels/interface/backend.hpp"

namespace phleet::kernels::cuda {

struct DeviceLimits {
  int multiprocessors = 0;
  std::size_t shared_bytes = 0;  // for one block, if it opts in
  double memory = 0;             // what this back end may allocate
};

template <class Real>
struct Plan {
  Launch<Real> launch{};  // without its pointers and batch
  Kernel<Launch<Real>> kernel{};
  Grid grid{};
  Layout draw_layout;
  std::int64_t chunk_tiles = 0;
};

// `extra_bytes` is what each sample of a chunk needs beside its input and output.
template <class Real>
Plan<Real> make_plan(const Model<Real>& model, const Work<Real>& work, std::size_t extra_bytes,
                     const DeviceLimits& limits, const BackendOptions& options);

}  // namespace phleet::kernels::cuda
