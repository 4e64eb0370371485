#include "kernels/cuda/products.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <phleet/errors.hpp>

#include "kernels/cpu/products.hpp"
#include "kernels/cuda/libraries.hpp"

namespace phleet::kernels::cuda {
namespace {

template <class Function>
Function from_cublas(const char* name) {
  return load<Function>(fmt::format("libcublas.so.{}", CUBLAS_VER_MAJOR), name);
}

void check_cublas(cublasStatus_t status, const char* doing) {
  if (status == CUBLAS_STATUS_ALLOC_FAILED) check(cudaErrorMemoryAllocation, doing);
  if (status != CUBLAS_STATUS_SUCCESS)
    throw RunError(fmt::format("while {}: cuBLAS status {}. Use --device cpu", doing, static_cast<int>(status)));
}

}  // namespace

Products::Products(const Stream& on, const std::function<void(const std::string&)>& on_message)
    : stream(on),
      gemm(from_cublas<decltype(gemm)>("cublasDgemm_v2")),
      set_stream(from_cublas<decltype(set_stream)>("cublasSetStream_v2")),
      destroy(from_cublas<decltype(destroy)>("cublasDestroy_v2")) {
  const auto create = from_cublas<decltype(&cublasCreate_v2)>("cublasCreate_v2");
  const bool is_loaded = create != nullptr && gemm != nullptr && set_stream != nullptr && destroy != nullptr;
  if (is_loaded && create(&handle) == CUBLAS_STATUS_SUCCESS) return;
  handle = nullptr;
  if (!on_message) return;
  on_message(fmt::format(
      "note: the CPU multiplies the sensitivities, as cuBLAS {}",
      is_loaded ? "does not start"
                : fmt::format("is missing. To use it, put libcublas.so.{} on LD_LIBRARY_PATH", CUBLAS_VER_MAJOR)));
}

Products::~Products() {
  if (handle != nullptr)
    check_quietly(destroy(handle) == CUBLAS_STATUS_SUCCESS ? cudaSuccess : cudaErrorUnknown, "closing cuBLAS");
}

void Products::multiply(std::span<double> left, std::span<const double> right, int size) {
  if (handle == nullptr) {
    multiply_on_cpu(left, right, size);
    return;
  }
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
