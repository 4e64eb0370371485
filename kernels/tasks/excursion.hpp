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

    const Lane before = t.last_error(i)[r];
    t.last_error(i)[r] = now;
    if (substep == 0) return;
    const Lane change = now - before;
    const Lane bend = bend_of(t, i, r, change);
    const Lane end = if_less(bend, Lane{}, -min(before, now), max(before, now));
    tally[Row::excursion_ceiling] =
        max(inverse * (end + overshoot(abs(bend), abs(change))), tally[Row::excursion_ceiling]);
  });
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
