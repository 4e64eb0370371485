#include "kernels/cuda/entry.cuh"

namespace phleet::kernels::cuda {

Kernel<Launch<float>> fleet_kernel(int dimensions, Task task, TeamKind team) {
  return fleet_kernel_for<std::type_identity_t>(dimensions, task, team);
}

std::vector<int> built_architectures() { return compiled_architectures(); }

}  // namespace phleet::kernels::cuda
