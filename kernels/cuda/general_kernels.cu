#include "kernels/cuda/entry.cuh"
#include "kernels/model/starts.hpp"
#include "kernels/tasks/probe.hpp"

namespace phleet::kernels::cuda {

template <class Real>
PHLEET_KERNEL draw_tiles(const __grid_constant__ Launch<Real> launch) {
  for_each_tile<GeneralShape>(launch,
                              [&](const auto& tile, std::int64_t first) { draw_starts(tile, launch.batch, first); });
}

template <class Real>
PHLEET_KERNEL probe_tiles(const __grid_constant__ Launch<Real> launch) {
  for_each_tile<GeneralShape>(launch, [](const auto& tile, std::int64_t) { probe(tile); });
}

template <class Real>
PHLEET_KERNEL reduce_gradients(const Reduction<Real> reduction) {
  const std::int64_t i = std::int64_t{blockIdx.x} * blockDim.x + threadIdx.x;
  if (i >= reduction.size) return;
  double sum = 0;
  for (int block = 0; block < reduction.blocks; ++block) sum += reduction.gradients[block * reduction.size + i];
  reduction.gradients[i] = static_cast<Real>(sum);
}

template <class Real>
GeneralKernels<Real> general_kernels() {
  return {wrap(draw_tiles<Real>), wrap(evaluate_tiles<GeneralShape, Real>),
          wrap(differentiate_tiles<GeneralShape, Real>), wrap(probe_tiles<Real>), wrap(reduce_gradients<Real>)};
}

template GeneralKernels<float> general_kernels();
template GeneralKernels<double> general_kernels();

}  // namespace phleet::kernels::cuda
