// The excursion of an evaluation: the greatest |e_r| / b_r at the end of any sub-step.
#pragma once

#include "kernels/tasks/bend.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Takes into this worker's accumulator the sub-step that led to the current state, or just that state if `substep` is
// 0.
template <class T>
PHLEET_DEVICE void observe_excursion(const T& t, int substep) {
  using Lane = typename T::Lane;
  using Real = typename T::Real;
  using Row = EvaluationRow;
  // f(node, entry, 1/b)
  const auto for_each_bound = [&](auto&& f) {
    t.for_each_node([&](int i) {
      repeat(t.n_of(i), [&](int r) {
        const Real inverse = t.model.inverse_bounds[i * t.shape.n + r];
        if (inverse > 0) f(i, r, inverse);
      });
    });
  };
  const Cells<Lane> accumulator = t.accumulator(t.team.worker());
  for_each_bound([&](int i, int r, Real inverse) {
    const Lane now = t.e(t.current(), i)[r];
    const Lane share = inverse * abs(now);
    accumulator[Row::furthest] =
        if_less(accumulator[Row::excursion], share, Lane(Real(i * t.shape.n + r)), accumulator[Row::furthest]);
    accumulator[Row::excursion] = max(share, accumulator[Row::excursion]);

    if (substep == 0) t.last_error(i)[r] = now;
  });
  if (substep == 0) return;
  with_bends(t, [&](auto bend_of) {
    for_each_bound([&](int i, int r, Real inverse) {
      const Lane now = t.e(t.current(), i)[r];
      const Lane before = t.last_error(i)[r];
      const Lane bend = bend_of(i, r, now - before);
      const Lane end = if_less(bend, Lane{}, -min(before, now), max(before, now));
      const Lane peak = end + overshoot(abs(bend), abs(now - before));
      t.last_error(i)[r] = now;
      accumulator[Row::excursion_ceiling] = max(inverse * peak, accumulator[Row::excursion_ceiling]);
    });
  });
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
