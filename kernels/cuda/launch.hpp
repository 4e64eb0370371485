// The seam between the CUDA back end's host code and its kernels.
#pragma once

#include <cuda_runtime_api.h>

#include <vector>

#include "kernels/interface/job.hpp"
#include "kernels/interface/model.hpp"

namespace phleet::kernels::cuda {

constexpr int warp_size = 32;
constexpr int most_warps = 12;       // two blocks of 384 threads may have 80 registers each, and one 168
constexpr int most_large_warps = 8;  // for kernels of run-time shape that are rough or in f64, which need up to 255
constexpr unsigned most_blocks_in_team = 1U << 16U;
constexpr std::ptrdiff_t arrivals_pitch = 32;  // a cache line for each team's barrier

// So many samples, with those that fill up the last tile.
constexpr std::int64_t whole_tiles(std::int64_t samples) { return (samples + warp_size - 1) / warp_size * warp_size; }

enum class TeamKind : std::uint8_t { block, grid };

// One chunk of a batch, for several sets of weights side by side: its members. The grid's x counts the blocks
// of a team, y the members and z the seats. The team in seat s runs the tiles s, s + seats, and so on.
template <class Real>
struct Launch {
  Model<Real> model;
  Job<Real> job;
  Batch batch;
  Real* inputs;
  // For each member: the outputs; and the network's weights, then the links'.
  Real* outputs;
  std::int64_t outputs_size;
  const Real* weights;
  std::int64_t weights_size;
  std::int64_t network_size;
  // For each team: its hot area, or where that waits between launches; then its cold area.
  Real* workspaces;
  std::int64_t workspace_cells;
  unsigned* arrivals;  // null unless a team has several blocks
  // For each team: the network's, then the links'.
  Real* gradients;
  std::int64_t gradient_size;
  std::int64_t network_gradient_size;
};

// Leaves in the first of `parts` arrays the sum of all, taken in their order.
template <class Real>
struct Reduction {
  Real* gradients;
  std::int64_t size;
  int parts;
};

struct Grid {
  dim3 blocks;
  int threads;
  std::size_t shared_bytes;
  bool cooperative = false;
};

template <class Arguments>
struct Kernel {
  const void* function;  // for the runtime's queries
  void (*start)(const void* function, const Arguments& arguments, Grid grid, cudaStream_t stream);

  void operator()(const Arguments& arguments, Grid grid, cudaStream_t stream) const {
    start(function, arguments, grid, stream);
  }
};

// For run-time shapes, and for fixed ones. The second has a grid team alone, and also does inspections.
template <class Real>
Kernel<Launch<Real>> general_kernel(Task task, TeamKind team);
template <class Real>
Kernel<Launch<Real>> rough_general_kernel(Task task);
Kernel<Launch<float>> fleet_kernel(int dimensions, Task task, TeamKind team);
Kernel<Launch<float>> rough_fleet_kernel(int dimensions, Task task, TeamKind team);

// For a grid team, which never synchronises here.
template <class Real>
Kernel<Launch<Real>> draw_kernel();
template <class Real>
Kernel<Reduction<Real>> reduce_kernel();

// The compute capabilities that the kernels were compiled for, rising, as in 75.
std::vector<int> built_architectures();

}  // namespace phleet::kernels::cuda
