// The kernels' entry points on the GPU. One launch runs the job's passes for all its tiles.
#pragma once

#include "kernels/cuda/errors.hpp"
#include "kernels/cuda/teams.cuh"
#include "kernels/tasks/adjoint.hpp"
#include "kernels/tasks/rollout.hpp"

namespace phleet::kernels::cuda {

// Shared memory ends with a launch, so a job that pauses parks its hot area in global memory.
template <class Team, class Real>
__device__ void move_hot_area(const Team& team, const Layout& layout, Real* to, const Real* from) {
  team.sync();
  team.for_each_number(layout.staged_links * warp_size, [&](int i) { to[i] = from[i]; });
  team.sync();
}

// Calls f(tile, its first sample) for each of this team's tiles.
template <class Shape, class Team, Task... Tasks, class Real, class F>
__device__ __forceinline__ void for_each_tile(const Launch<Real>& launch, F&& f) {
  const Job<Real>& job = launch.job;
  const Team team(launch);
  const int sample = Team::sample();
  const int seat = static_cast<int>(blockIdx.z);
  const int member = static_cast<int>(blockIdx.y);
  const int number = Team::number();
  Real* const workspace = launch.workspaces + number * launch.workspace_cells * warp_size;
  Real* const cold = workspace + std::int64_t{job.layout.hot_size} * warp_size;
  Real* const hot = Team::has_shared_memory ? static_cast<Real*>(dynamic_shared_memory()) : workspace;
  Real* const outputs = launch.outputs + member * launch.outputs_size;
  const Real* const weights = global_base(launch.weights + member * launch.weights_size);
  Real* const gradient = global_base(launch.gradients + number * launch.gradient_size);

  PHLEET_ROLLED
  for (int done = seat * warp_size; done < launch.batch.count; done += static_cast<int>(gridDim.z) * warp_size) {
    const int left = static_cast<int>(launch.batch.count) - done;
    const TileMemory<Real> memory{{Team::has_shared_memory ? shared_base(hot + sample) : global_base(hot + sample)},
                                  {global_base(cold + sample)},
                                  {launch.inputs + done * job.input_rows + sample},
                                  {outputs + done * job.output_rows + sample},
                                  hot,
                                  weights,
                                  weights + launch.network_size,
                                  gradient,
                                  gradient + launch.network_gradient_size,
                                  left < warp_size ? left : warp_size};
    const Tile<Shape, Team, Tasks...> tile(team, launch.model, job, memory);
    if (done == seat * warp_size) stage_links(tile);
    if constexpr (Team::has_shared_memory) {
      if (job.passes.begin > 0) move_hot_area(team, job.layout, hot, workspace);
    }
    f(tile, launch.batch.first + done);
    if constexpr (Team::has_shared_memory) {
      if (job.passes.end < job.layout.passes) move_hot_area(team, job.layout, workspace, hot);
    }
  }
}

// While one block waits at a barrier, a second can work. Larger shapes need the registers themselves.
template <class Shape>
constexpr int resident_blocks = std::is_same_v<Shape, FleetShape<1>> || std::is_same_v<Shape, FleetShape<2>> ? 2 : 1;

// One kernel for all adjoints, as each takes long to compile.
template <class Shape>
constexpr bool has_one_adjoint = Shape::general || Shape::rough;

template <class Shape, class Real>
constexpr int most_threads =
    (Shape::general && (Shape::rough || std::is_same_v<Real, double>) ? most_large_warps : most_warps) * warp_size;

#define PHLEET_KERNEL(Shape, Real) \
  __global__ PHLEET_FLATTEN void __launch_bounds__((most_threads<Shape, Real>), resident_blocks<Shape>)

// A lambda would do, but nvcc does not inline one of this size.
template <template <class> class Runner>
struct Run {
  template <class T>
  PHLEET_DEVICE void operator()(const T& tile, std::int64_t) const {
    Runner<T>(tile).run();
  }
};

template <class Shape, class Team, class Real>
PHLEET_KERNEL(Shape, Real)
evaluate_tiles(const PHLEET_IN_PLACE Launch<Real> launch) {
  for_each_tile<Shape, Team>(launch, Run<Evaluation>{});
}

template <class Shape, class Team, class Real>
PHLEET_KERNEL(Shape, Real)
differentiate_tiles(const PHLEET_IN_PLACE Launch<Real> launch) {
  if constexpr (has_one_adjoint<Shape>) {
    for_each_tile<Shape, Team>(launch, Run<Adjoint>{});
  } else {
    for_each_tile<Shape, Team, Task::loss>(launch, Run<Adjoint>{});
  }
}

template <class Shape, class Team, class Real>
PHLEET_KERNEL(Shape, Real)
pull_back_tiles(const PHLEET_IN_PLACE Launch<Real> launch) {
  for_each_tile<Shape, Team, Task::aim, Task::pullback>(launch, Run<Adjoint>{});
}

template <class Arguments>
void start(const void* function, const Arguments& arguments, Grid grid, cudaStream_t stream) {
  // The cast only restores the type that wrap() took away.
  const auto kernel = reinterpret_cast<void (*)(Arguments)>(const_cast<void*>(function));
  check(start_kernel(kernel, grid, stream, arguments), "starting a kernel");
}

template <class Arguments>
Kernel<Arguments> wrap(void (*kernel)(Arguments)) {
  static_assert(sizeof(Arguments) <= 4096, "the most that every toolkit and GPU can pass to a kernel");
  return {reinterpret_cast<const void*>(kernel), start<Arguments>};
}

template <class Shape, class Team>
auto kernel_for(Task task) {
  using Real = typename Team::Lane;
  if (task == Task::evaluate) return wrap(evaluate_tiles<Shape, Team, Real>);
  if constexpr (!has_one_adjoint<Shape>) {
    if (task != Task::loss) return wrap(pull_back_tiles<Shape, Team, Real>);
  }
  return wrap(differentiate_tiles<Shape, Team, Real>);
}

// For any task but an inspection.
template <class Shape, class Real>
Kernel<Launch<Real>> kernel_for(Task task, TeamKind team) {
  return team == TeamKind::block ? kernel_for<Shape, BlockTeam<Real>>(task) : kernel_for<Shape, GridTeam<Real>>(task);
}

template <template <class> class Kind>
Kernel<Launch<float>> fleet_kernel_for(int dimensions, Task task, TeamKind team) {
  return dimensions == 1   ? kernel_for<Kind<FleetShape<1>>, float>(task, team)
         : dimensions == 2 ? kernel_for<Kind<FleetShape<2>>, float>(task, team)
                           : kernel_for<Kind<FleetShape<3>>, float>(task, team);
}

}  // namespace phleet::kernels::cuda
