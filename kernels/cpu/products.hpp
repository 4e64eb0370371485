#pragma once

#include <span>

namespace phleet::kernels {

// left = left · right, for square row-major matrices.
void multiply_on_cpu(std::span<double> left, std::span<const double> right, int size);

}  // namespace phleet::kernels
