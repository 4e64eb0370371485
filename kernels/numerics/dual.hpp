// Dual numbers: run through the code for ∇Φ, they give its Hessian-vector product.
#pragma once

#include "kernels/numerics/activation.hpp"
#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class Lane>
struct Dual {
  Lane value{};
  Lane tangent{};

  Dual() = default;
  PHLEET_DEVICE Dual(Lane v, Lane t) : value(v), tangent(t) {}
  PHLEET_DEVICE explicit Dual(RealOf<Lane> constant) : value(constant) {}

  PHLEET_DEVICE friend Dual operator+(Dual a, Dual b) { return {a.value + b.value, a.tangent + b.tangent}; }
  PHLEET_DEVICE friend Dual operator*(RealOf<Lane> a, Dual b) { return {a * b.value, a * b.tangent}; }
  PHLEET_DEVICE friend Dual operator*(Dual a, Dual b) {
    return {a.value * b.value, a.value * b.tangent + a.tangent * b.value};
  }
  PHLEET_DEVICE void operator+=(Dual other) { *this = *this + other; }
};

// A vector of dual numbers in memory, each in two cells.
template <class Lane>
struct DualCells {
  struct Entry {
    Cells<Lane> pair;
    PHLEET_DEVICE operator Dual<Lane>() const { return {pair[0], pair[1]}; }
    PHLEET_DEVICE void operator=(Dual<Lane> number) const {  // NOLINT(misc-unconventional-assign-operator)
      pair[0] = number.value;
      pair[1] = number.tangent;
    }
  };

  Cells<Lane> cells;
  PHLEET_DEVICE Entry operator[](std::ptrdiff_t i) const { return {cells + 2 * i}; }
  PHLEET_DEVICE DualCells operator+(std::ptrdiff_t i) const { return {cells + 2 * i}; }
};

// σ and σ′ of a dual number. Its σ″ would take a third derivative, and nothing needs it.
template <class Lane>
PHLEET_DEVICE Curve<Dual<Lane>> activate(Activation activation, Dual<Lane> s) {
  const Curve<Lane> c = activate(activation, s.value);
  return {{c.value, c.slope * s.tangent}, {c.slope, c.curvature * s.tangent}, {}};
}

// The part of a weight's derivative that belongs in the loss's gradient.
template <class Lane>
PHLEET_DEVICE Lane loss_part(Lane x) {
  return x;
}
template <class Lane>
PHLEET_DEVICE Lane loss_part(Dual<Lane> x) {
  return x.tangent;
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
