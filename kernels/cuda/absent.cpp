// Stands in for the CUDA back end in a build without the toolkit.
#include <phleet/errors.hpp>

#include "kernels/interface/backend.hpp"

namespace phleet::kernels {

std::vector<GpuId> visible_gpus() { return {}; }

std::string cuda_obstacle(const BackendOptions&) {
  return "this phleet was built without CUDA. Install the CUDA Toolkit, and build it again with `cmake --preset "
         "release`";
}

template <class Real>
std::unique_ptr<Backend<Real>> make_cuda_backend(const FlatModel<Real>&, const BackendOptions&) {
  throw RunError(cuda_obstacle({}));
}

template std::unique_ptr<Backend<float>> make_cuda_backend(const FlatModel<float>&, const BackendOptions&);
template std::unique_ptr<Backend<double>> make_cuda_backend(const FlatModel<double>&, const BackendOptions&);

ProfileRange::ProfileRange(const char*) {}
ProfileRange::~ProfileRange() = default;

}  // namespace phleet::kernels
