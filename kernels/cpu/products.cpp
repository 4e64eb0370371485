#include "kernels/cpu/products.hpp"

#include <Eigen/Core>
#include <phleet/errors.hpp>

namespace phleet::kernels {

void multiply_on_cpu(std::span<double> left, std::span<const double> right, int size,
                     const std::function<bool()>& should_stop) {
  using Square = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  Eigen::Map<Square> product(left.data(), size, size);
  constexpr double products_between_questions = 1e9;
  const int at_once = static_cast<int>(std::ceil(products_between_questions / size / size));
  for (int first = 0; first < size; first += at_once) {
    if (first > 0 && should_stop && should_stop()) throw Stopped();
    auto rows = product.middleRows(first, std::min(at_once, size - first));
    rows = rows * Eigen::Map<const Square>(right.data(), size, size);
  }
}

}  // namespace phleet::kernels
