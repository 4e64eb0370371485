// The kernels that serve any problem, by interpreting its loop. They run what NVRTC has not compiled.
#include "kernels/cuda/entry.cuh"
#include "kernels/loop/any_code.hpp"
#include "kernels/tasks/inspect.hpp"

namespace phleet::kernels::cuda {

template <class Team, class Real>
PHLEET_KERNEL interpret_tiles(const PHLEET_IN_PLACE Launch<Real> launch) {
  for_each_tile<AnyShape<max_dimensions>, Team, AnyCode>(
      launch, [](const auto& tile, std::int64_t) { is_inspection(tile.job.task) ? inspect(tile) : run_task(tile); });
}

template <class Real>
Kernel<Launch<Real>> interpreting_kernel(TeamKind team) {
  return wrap(team == TeamKind::block ? interpret_tiles<BlockTeam<Real>, Real> : interpret_tiles<GridTeam<Real>, Real>);
}

template Kernel<Launch<float>> interpreting_kernel(TeamKind);
template Kernel<Launch<double>> interpreting_kernel(TeamKind);

}  // namespace phleet::kernels::cuda
