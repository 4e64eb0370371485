// Bounds b on the errors: how far a run goes toward them, and the loss's charge for that.
#pragma once

#include "kernels/model/terms/term.hpp"

namespace phleet::kernels {

template <class Real>
struct Bounds : Term {
  static constexpr bool in_fleet_kernels = true;
  static constexpr bool is_rough = true;

  const Real* inverses = nullptr;  // [M, n]: 1/b
  Real weight{};
  Real from{};

  // Raises `excursion` to the greatest |e_r| / b_r of this worker's nodes, and keeps where that is.
  template <class T, class Lane>
  PHLEET_DEVICE void observe(const T& t, Cells<Lane> state, Lane& excursion, Lane& furthest) const {
    for_each_bound(t, [&](int i, int r, Real inverse) {
      const Lane share = inverse * abs(t.e(state, i)[r]);
      furthest = if_less(excursion, share, Lane(Real(i * t.shape.n + r)), furthest);
      excursion = max(share, excursion);
    });
  }

  // weight · Σ max(0, |e_r| / b_r − from)²
  template <class T, class Lane, class Charges>
  PHLEET_DEVICE void charge(const T& t, Cells<Lane> state, Lane sample_weight, Charges& charges) const {
    if (weight == 0) return;
    for_each_bound(t, [&](int i, int r, Real inverse) {
      const Lane e = t.e(state, i)[r];
      const Lane over = max(Lane{}, inverse * abs(e) - from);
      const Lane slope = 2 * weight * inverse * sample_weight * over;
      charges[LossRow::bounds] += weight * over * over;
      t.e(t.current(), i)[r] += if_less(e, Lane{}, -slope, slope);
    });
  }

 private:
  template <class T, class F>
  PHLEET_DEVICE void for_each_bound(const T& t, F&& f) const {
    t.for_each_node([&](int i) {
      repeat(t.n_of(i), [&](int r) {
        const Real inverse = inverses[i * t.shape.n + r];
        if (inverse > 0) f(i, r, inverse);
      });
    });
  }
};

}  // namespace phleet::kernels
