#include "kernels/cuda/entry.cuh"

namespace phleet::kernels::cuda {
namespace {

template <int D>
Kernel<Launch<float>> kernel_for(Task task) {
  return task == Task::evaluate ? wrap(evaluate_tiles<FleetShape<D>, float>)
                                : wrap(differentiate_tiles<FleetShape<D>, float>);
}

}  // namespace

Kernel<Launch<float>> fleet_kernel(int dimensions, Task task) {
  return dimensions == 1 ? kernel_for<1>(task) : dimensions == 2 ? kernel_for<2>(task) : kernel_for<3>(task);
}

}  // namespace phleet::kernels::cuda
