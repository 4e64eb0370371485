// A ridge's function φ for plain numbers, with its first two derivatives.
#pragma once

#include "kernels/interface/parts.hpp"
#include "kernels/numerics/activation.hpp"

namespace phleet::host {

struct Curve {
  double value;
  double slope;
  double curvature;
};

inline Curve ridge_curve(kernels::RidgeShape shape, double s) {
  if (shape == kernels::RidgeShape::cosine) return {-std::cos(s), std::sin(s), std::cos(s)};
  if (shape == kernels::RidgeShape::quartic) return {0.25 * s * s * s * s, s * s * s, 3 * s * s};
  const double t = kernels::tanh(s);
  return {kernels::logcosh(s), t, 1 - t * t};
}

}  // namespace phleet::host
