// The excursion of an evaluation: the greatest |e_r| / b_r at the end of any sub-step.
#pragma once

#include "kernels/tasks/bend.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Takes into this worker's tally the sub-step that led to the current state, or just that state if `substep` is 0.
template <class T>
PHLEET_DEVICE void observe_excursion(const T& t, int substep) {
  using Lane = typename T::Lane;
  using Real = typename T::Real;
  using Row = EvaluationRow;
  const auto& bounds = t.model.terms.template get<Bounds>();
  if (!bounds.used) return;
  const Cells<Lane> tally = t.tally(t.team.worker());
  bounds.for_each_bound(t, [&](int i, int r, Real inverse) {
    const Lane now = t.e(t.current(), i)[r];
    const Lane share = inverse * abs(now);
    tally[Row::furthest] = if_less(tally[Row::excursion], share, Lane(Real(i * t.shape.n + r)), tally[Row::furthest]);
    tally[Row::excursion] = max(share, tally[Row::excursion]);

    if (substep == 0) t.last_error(i)[r] = now;
  });
  if (substep == 0) return;
  with_bends(t, [&](auto bend_of) {
    bounds.for_each_bound(t, [&](int i, int r, Real inverse) {
      const Lane now = t.e(t.current(), i)[r];
      const Lane before = t.last_error(i)[r];
      const Lane bend = bend_of(i, r, now - before);
      const Lane end = if_less(bend, Lane{}, -min(before, now), max(before, now));
      const Lane peak = end + overshoot(abs(bend), abs(now - before));
      t.last_error(i)[r] = now;
      tally[Row::excursion_ceiling] = max(inverse * peak, tally[Row::excursion_ceiling]);
    });
  });
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
