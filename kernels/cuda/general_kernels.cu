#include "kernels/cuda/entry.cuh"
#include "kernels/tasks/probe.hpp"

namespace phleet::kernels::cuda {

template <class Real>
PHLEET_KERNEL(1)
probe_tiles(const PHLEET_IN_PLACE Launch<Real> launch) {
  for_each_tile<GeneralShape, GridTeam<Real>>(launch, [](const auto& tile, std::int64_t) { probe(tile); });
}

template <class Real>
Kernel<Launch<Real>> general_kernel(Task task, TeamKind team) {
  return task == Task::probe ? wrap(probe_tiles<Real>) : kernel_for<GeneralShape, Real>(task, team);
}

template Kernel<Launch<float>> general_kernel(Task, TeamKind);
template Kernel<Launch<double>> general_kernel(Task, TeamKind);

}  // namespace phleet::kernels::cuda
