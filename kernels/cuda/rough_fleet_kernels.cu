#include "kernels/cuda/entry.cuh"

namespace phleet::kernels::cuda {

Kernel<Launch<float>> rough_fleet_kernel(int dimensions, Task task, TeamKind team) {
  return fleet_kernel_for<Rough>(dimensions, task, team);
}

}  // namespace phleet::kernels::cuda
