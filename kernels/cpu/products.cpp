#include "kernels/cpu/products.hpp"

#include <Eigen/Core>

namespace phleet::kernels {

void multiply_on_cpu(std::span<double> left, std::span<const double> right, int size) {
  using Square = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  Eigen::Map<Square> product(left.data(), size, size);
  product = product * Eigen::Map<const Square>(right.data(), size, size);
}

}  // namespace phleet::kernels
