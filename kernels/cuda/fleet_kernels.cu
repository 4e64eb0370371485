#include "kernels/cuda/entry.cuh"

namespace phleet::kernels::cuda {

Kernel<Launch<float>> fleet_kernel(int dimensions, Task task, TeamKind team) {
  return dimensions == 1   ? kernel_for<FleetShape<1>, float>(task, team)
         : dimensions == 2 ? kernel_for<FleetShape<2>, float>(task, team)
                           : kernel_for<FleetShape<3>, float>(task, team);
}

std::vector<int> built_architectures() { return compiled_architectures(); }

}  // namespace phleet::kernels::cuda
