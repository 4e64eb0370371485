// The kernels' entry points on the GPU. One launch runs the whole horizon of all its tiles.
#pragma once

#include "kernels/cuda/errors.hpp"
#include "kernels/cuda/team.cuh"
#include "kernels/tasks/adjoint.hpp"
#include "kernels/tasks/rollout.hpp"

namespace phleet::kernels::cuda {

// Calls f(tile, its first sample) for each of this block's tiles.
template <class Shape, class Real, class F>
__device__ void for_each_tile(const Launch<Real>& launch, F&& f) {
  const Job<Real>& job = launch.job;
  const int sample = BlockTeam<Real>::sample();
  Real* const shared = static_cast<Real*>(dynamic_shared_memory());
  Real* const tape = launch.workspaces + blockIdx.x * launch.workspace_cells * warp_size;
  Real* const spill = tape + job.layout.tape_size * warp_size;
  Real* const exchange = launch.exchange_is_shared ? shared : spill + std::int64_t{job.layout.own_size} * warp_size;
  Real* const own = launch.own_is_shared ? shared + std::int64_t{job.layout.exchange_size} * warp_size : spill;
  auto* const boxes = reinterpret_cast<Box<Real>*>(exchange + std::int64_t{job.layout.boxes} * warp_size);
  Real* const gradient = launch.gradients + blockIdx.x * launch.gradient_size;

  for (int tile = static_cast<int>(blockIdx.x); tile * warp_size < launch.batch.count;
       tile += static_cast<int>(gridDim.x)) {
    const int done = tile * warp_size;
    const int left = static_cast<int>(launch.batch.count) - done;
    const TileMemory<Real> memory{{exchange + sample},
                                  {own + sample},
                                  {tape + sample},
                                  {launch.inputs + done * job.input_rows + sample},
                                  {launch.outputs + done * job.output_rows + sample},
                                  boxes,
                                  gradient,
                                  gradient + launch.network_gradient_size,
                                  left < warp_size ? left : warp_size};
    f(Tile<Shape, BlockTeam<Real>>({}, launch.model, job, memory), launch.batch.first + done);
  }
}

// __grid_constant__ lets the tile refer to the arguments without a copy on the stack.
#define PHLEET_KERNEL __global__ PHLEET_FLATTEN void __launch_bounds__(most_warps* warp_size, 1)

template <class Shape, class Real>
PHLEET_KERNEL evaluate_tiles(const __grid_constant__ Launch<Real> launch) {
  for_each_tile<Shape>(launch, [](const auto& tile, std::int64_t) { evaluate(tile); });
}

template <class Shape, class Real>
PHLEET_KERNEL differentiate_tiles(const __grid_constant__ Launch<Real> launch) {
  for_each_tile<Shape>(launch, [](const auto& tile, std::int64_t) { Adjoint(tile).run(); });
}

template <class Arguments>
void start(const void* function, const Arguments& arguments, Grid grid, cudaStream_t stream) {
  // The cast only restores the type that wrap() took away.
  const auto kernel = reinterpret_cast<void (*)(Arguments)>(const_cast<void*>(function));
  start_kernel(kernel, grid.blocks, grid.threads, grid.shared_bytes, stream, arguments);
  check(cudaGetLastError(), "starting a kernel");
}

template <class Arguments>
Kernel<Arguments> wrap(void (*kernel)(Arguments)) {
  static_assert(sizeof(Arguments) <= 4096, "the most that every toolkit and GPU can pass to a kernel");
  return {reinterpret_cast<const void*>(kernel), start<Arguments>};
}

}  // namespace phleet::kernels::cuda
