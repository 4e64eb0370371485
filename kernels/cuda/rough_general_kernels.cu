#include "kernels/cuda/entry.cuh"
#include "kernels/tasks/inspect.hpp"

namespace phleet::kernels::cuda {

struct Inspect {
  template <class T>
  PHLEET_DEVICE void operator()(const T& tile, std::int64_t) const {
    inspect(tile);
  }
};

template <class Real>
PHLEET_KERNEL(Rough<GeneralShape>, Real)
inspect_tiles(const PHLEET_IN_PLACE Launch<Real> launch) {
  for_each_tile<Rough<GeneralShape>, GridTeam<Real>>(launch, Inspect{});
}

template <class Real>
Kernel<Launch<Real>> rough_general_kernel(Task task) {
  return is_inspection(task) ? wrap(inspect_tiles<Real>) : kernel_for<Rough<GeneralShape>, GridTeam<Real>>(task);
}

template Kernel<Launch<float>> rough_general_kernel(Task);
template Kernel<Launch<double>> rough_general_kernel(Task);

}  // namespace phleet::kernels::cuda
