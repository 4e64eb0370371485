#include "kernels/cuda/products.hpp"

#include <dlfcn.h>
#include <fmt/format.h>

#include <algorithm>
#include <phleet/errors.hpp>

namespace phleet::kernels::cuda {
namespace {

// From the program itself if it has the function already; else from the library, which stays loaded.
template <class Function>
Function load(const char* name) {
  const std::string library = fmt::format("libcublas.so.{}", CUBLAS_VER_MAJOR);
  void* address = dlsym(RTLD_DEFAULT, name);
  for (const char* folder : {"", "/usr/local/cuda/lib64/"}) {
    void* loaded = address == nullptr ? dlopen((folder + library).c_str(), RTLD_NOW) : nullptr;
    if (loaded != nullptr) address = dlsym(loaded, name);
  }
  if (address == nullptr)
    throw RunError(fmt::format(
        "cannot load {} from {}. Install cuBLAS and put it on LD_LIBRARY_PATH, or use --device cpu", name, library));
  return reinterpret_cast<Function>(address);
}

void check_cublas(cublasStatus_t status, const char* doing) {
  if (status == CUBLAS_STATUS_ALLOC_FAILED) check(cudaErrorMemoryAllocation, doing);
  if (status != CUBLAS_STATUS_SUCCESS)
    throw RunError(fmt::format("while {}: cuBLAS status {}. Use --device cpu", doing, static_cast<int>(status)));
}

}  // namespace

Products::Products(const Stream& on)
    : stream(on),
      gemm(load<decltype(gemm)>("cublasDgemm_v2")),
      set_stream(load<decltype(set_stream)>("cublasSetStream_v2")),
      destroy(load<decltype(destroy)>("cublasDestroy_v2")) {
  check_cublas(load<decltype(&cublasCreate_v2)>("cublasCreate_v2")(&handle), "starting cuBLAS");
}

Products::~Products() {
  check_quietly(destroy(handle) == CUBLAS_STATUS_SUCCESS ? cudaSuccess : cudaErrorUnknown, "closing cuBLAS");
}

void Products::multiply(std::span<double> left, std::span<const double> right, int size) {
  const std::size_t count = left.size();
  auto* a = matrices.reserve<double>(3 * count);
  double* b = a + count;
  double* product = b + count;
  stream.send<double>(a, left, staging);
  stream.send(b, right, staging);
  // cuBLAS reads columns, so it sees the transposes: (AB)ᵀ = BᵀAᵀ.
  const double one = 1;
  const double zero = 0;
  check_cublas(set_stream(handle, stream.get()), "giving cuBLAS its stream");
  check_cublas(gemm(handle, CUBLAS_OP_N, CUBLAS_OP_N, size, size, size, &one, b, size, a, size, &zero, product, size),
               "multiplying matrices");
  std::ranges::copy(stream.fetch(product, count, staging), left.begin());
}

}  // namespace phleet::kernels::cuda
