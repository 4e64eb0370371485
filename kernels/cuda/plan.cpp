#include "kernels/cuda/plan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <phleet/errors.hpp>

#include "kernels/cuda/errors.hpp"
#include "kernels/tile/layout.hpp"

namespace phleet::kernels::cuda {
namespace {

// Larger chunks gain nothing, and their inputs and outputs are pinned on the host too.
constexpr double most_chunk_bytes = 256e6;

// As few as give each warp the same number of turns.
int warps_for(int nodes) {
  const int turns = (nodes + most_warps - 1) / most_warps;
  return (nodes + turns - 1) / turns;
}

template <class Real>
Kernel<Launch<Real>> kernel_for(const Model<Real>& model, Task task, const BackendOptions& options) {
  if constexpr (sizeof(Real) == sizeof(float)) {
    if (const int dimensions = fixed_dimensions(model, task, options)) return fleet_kernel(dimensions, task);
  }
  const GeneralKernels<Real> general = general_kernels<Real>();
  return task == Task::evaluate ? general.evaluate : task == Task::probe ? general.probe : general.differentiate;
}

int resident_blocks(const void* kernel, const Grid& grid, const DeviceLimits& limits) {
  check(
      cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, static_cast<int>(limits.shared_bytes)),
      "asking for shared memory");
  int per_multiprocessor = 0;
  check(cudaOccupancyMaxActiveBlocksPerMultiprocessor(&per_multiprocessor, kernel, grid.threads, grid.shared_bytes),
        "sizing a launch");
  return std::max(per_multiprocessor, 1) * limits.multiprocessors;
}

}  // namespace

template <class Real>
Plan<Real> make_plan(const Model<Real>& model, const Work<Real>& work, std::size_t extra_bytes,
                     const DeviceLimits& limits, const BackendOptions& options) {
  constexpr std::size_t cell = warp_size * sizeof(Real);
  const int warps = warps_for(model.sizes.nodes);
  Plan<Real> plan;
  Launch<Real>& launch = plan.launch;
  launch.model = model;
  launch.job = work.job;
  const Layout& layout = launch.job.layout = plan_layout(model, work.job, {warps, warp_size, false}, options);
  plan.draw_layout = plan_draw(model.sizes, warps);
  plan.kernel = kernel_for(model, work.job.task, options);

  // What neighbours read has the first claim on shared memory.
  const std::size_t exchange_bytes = layout.exchange_size * cell;
  const std::size_t own_bytes = layout.own_size * cell;
  launch.exchange_is_shared = exchange_bytes <= limits.shared_bytes;
  launch.own_is_shared = exchange_bytes + own_bytes <= limits.shared_bytes;
  plan.grid = {0, warps * warp_size,
               (launch.exchange_is_shared ? exchange_bytes : 0) + (launch.own_is_shared ? own_bytes : 0)};
  launch.workspace_cells = std::max<std::int64_t>(layout.tape_size + (launch.own_is_shared ? 0 : layout.own_size) +
                                                      (launch.exchange_is_shared ? 0 : layout.exchange_size),
                                                  plan.draw_layout.own_size);
  launch.network_gradient_size = std::ssize(work.network_gradient);
  launch.gradient_size = launch.network_gradient_size + std::ssize(work.link_gradient);

  const auto per_block = static_cast<double>(launch.workspace_cells * cell + launch.gradient_size * sizeof(Real));
  const auto per_tile =
      static_cast<double>((work.job.input_rows + work.job.output_rows) * cell + extra_bytes * warp_size);
  const auto weights = static_cast<double>(work.network.size_bytes() + work.links.size_bytes());
  const double room = limits.memory - weights;
  if (per_block + per_tile > room) {
    throw RunError(fmt::format("this job needs {:.3g} GB on the GPU, and {:.3g} GB is free: {}",
                               (weights + per_block + per_tile) / 1e9, limits.memory / 1e9,
                               explain(cudaErrorMemoryAllocation)));
  }
  const double tiles = std::max(1.0, std::ceil(static_cast<double>(work.batch.count) / warp_size));
  const double resident = resident_blocks(plan.kernel.function, plan.grid, limits);
  const double blocks = std::min({tiles, resident, std::floor(room / (per_block + per_tile))});
  // Whole turns of the grid, so that no block idles before the last chunk.
  const double turns =
      std::max(1.0, std::floor(std::min(room - blocks * per_block, most_chunk_bytes) / per_tile / blocks));
  plan.grid.blocks = static_cast<int>(blocks);
  plan.chunk_tiles = static_cast<std::int64_t>(std::min(tiles, turns * blocks));
  return plan;
}

template Plan<float> make_plan(const Model<float>&, const Work<float>&, std::size_t, const DeviceLimits&,
                               const BackendOptions&);
template Plan<double> make_plan(const Model<double>&, const Work<double>&, std::size_t, const DeviceLimits&,
                                const BackendOptions&);

}  // namespace phleet::kernels::cuda
