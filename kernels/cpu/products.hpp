#pragma once

#include <functional>
#include <span>

namespace phleet::kernels {

// left = left · right, for square row-major matrices. Throws Stopped if asked to.
void multiply_on_cpu(std::span<double> left, std::span<const double> right, int size,
                     const std::function<bool()>& should_stop = {});

}  // namespace phleet::kernels
