// Matrix products with cuBLAS. Linking it would cost every start of the program hundreds of
// milliseconds and megabytes, so it is loaded when the first product is asked for.
#pragma once

#include <cublas_v2.h>

#include "kernels/cuda/memory.hpp"

namespace phleet::kernels::cuda {

class Products {
 public:
  explicit Products(const Stream& on);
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
