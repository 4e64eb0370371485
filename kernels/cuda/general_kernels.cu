#include "kernels/cuda/entry.cuh"

namespace phleet::kernels::cuda {

template <class Real>
Kernel<Launch<Real>> general_kernel(Task task, TeamKind team) {
  return kernel_for<GeneralShape, Real>(task, team);
}

template Kernel<Launch<float>> general_kernel(Task, TeamKind);
template Kernel<Launch<double>> general_kernel(Task, TeamKind);

}  // namespace phleet::kernels::cuda
