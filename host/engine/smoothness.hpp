// The loss's one term that needs no rollout: how much the layers change from slice to slice.
#pragma once

#include <algorithm>
#include <cmath>

#include "host/weights/weights.hpp"

namespace phleet::host {

// Σ value(i)² for i < count. Blocks are summed as vectors of Real, and their sums in double.
template <class Real, class Value>
double sum_of_squares(std::int64_t count, Value&& value) {
  constexpr std::int64_t width = 16;
  constexpr std::int64_t block = 256 * width;
  double total = 0;
  std::int64_t i = 0;
  while (i + width <= count) {
    std::array<Real, width> sums{};
    for (const std::int64_t end = std::min(i + block, count); i + width <= end; i += width) {
#pragma GCC unroll 16
      for (std::int64_t k = 0; k < width; ++k) sums[k] += value(i + k) * value(i + k);
    }
    for (const Real sum : sums) total += sum;
  }
  for (; i < count; ++i) total += static_cast<double>(value(i)) * value(i);
  return total;
}

// Returns the term, and adds its derivative to `gradient`.
template <class Real>
double smoothness_loss(const Problem& problem, const WeightLayout& layout, std::span<const Real> weights,
                       std::span<Real> gradient) {
  const LossSpec& loss = problem.loss;
  const int slices = problem.controller.slices;
  double total = 0;
  const auto add_loss = [&](const TensorPlace& place) {
    const std::int64_t size = place.size / slices;
    for (std::int64_t s = 0; s + 1 < slices; ++s) {
      const Real* w = place.in(weights).data() + s * size;
      const double squared = sum_of_squares<Real>(size, [&](std::int64_t i) { return w[size + i] - w[i]; });
      const double norm = std::sqrt(squared);
      total += loss.smoothness_squared ? squared : norm;
      if (!place.trained || squared == 0) continue;
      const auto slope = static_cast<Real>(loss.smoothness_weight * (loss.smoothness_squared ? 2 : 1 / norm));
      Real* g = place.in(gradient).data() + s * size;
#pragma omp simd
      for (std::int64_t i = 0; i < size; ++i) {
        const Real adjoint = slope * (w[size + i] - w[i]);
        g[i] -= adjoint;
        g[size + i] += adjoint;
      }
    }
  };
  for (std::size_t l = 0; loss.smoothness_weight > 0 && l < problem.controller.layers.size(); ++l) {
    add_loss(layout.weights_of(l));
    if (!loss.smoothness_squared) add_loss(layout.biases_of(l));
  }
  return loss.smoothness_weight * total;
}

}  // namespace phleet::host
