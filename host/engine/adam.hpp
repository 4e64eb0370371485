// Adam's step for one number.
#pragma once

#include <cmath>
#include <cstdint>

namespace phleet::host {

// learning rate · m̂ / (√v̂ + ε), with the bias corrections moved out of the loops.
template <class Real>
struct AdamStep {
  static constexpr double beta1 = 0.9;

  // `number` counts from 1.
  AdamStep(double learning_rate, double beta2, std::int64_t number)
      : rate(static_cast<Real>(learning_rate * std::sqrt(1 - std::pow(beta2, number)) / (1 - std::pow(beta1, number)))),
        epsilon(static_cast<Real>(1e-8 * std::sqrt(1 - std::pow(beta2, number)))),
        forgetting(static_cast<Real>(1 - beta2)) {}

  // Takes in the gradient g, and returns how far a weight of that unit falls.
  Real operator()(Real g, Real& mean, Real& square, Real unit = 1) const {
    mean += static_cast<Real>(1 - beta1) * (g - mean);
    square += forgetting * (g * g - square);
    return unit * rate * mean / (std::sqrt(square) + epsilon);
  }

  Real rate;
  Real epsilon;
  Real forgetting;
};

}  // namespace phleet::host
