// Bounds b on the errors: the loss's charge for coming near them.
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

  // Calls f(node, entry, 1/b) for those of this worker's nodes.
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
