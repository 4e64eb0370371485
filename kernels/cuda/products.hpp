// Matrix products with cuBLAS. Linking it would cost every start of the program hundreds of
// milliseconds and megabytes, so it is loaded when the first product is asked for.
// Without it, the CPU multiplies.
#pragma once

#include <cublas_v2.h>

#include <functional>

#include "kernels/cuda/memory.hpp"

namespace phleet::kernels::cuda {

class Products {
 public:
  Products(const Stream& on, const std::function<void(const std::string&)>& on_message);
  ~Products();
  Products(const Products&) = delete;
  Products& operator=(const Products&) = delete;

  // left = left · right, for square row-major matrices.
  void multiply(std::span<double> left, std::span<const double> right, int size);

 private:
  const Stream& stream;
  cublasHandle_t handle = nullptr;
  decltype(&cublasDgemm_v2) gemm;
  decltype(&cublasSetStream_v2) set_stream;
  decltype(&cublasDestroy_v2) destroy;
  DeviceBuffer matrices;
  PinnedBuffer staging;
};

}  // namespace phleet::kernels::cuda
