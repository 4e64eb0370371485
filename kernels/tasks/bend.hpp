// What an evaluation may miss between the ends of a sub-step. At the share s of it, an entry is taken to be at
//
//     start + s · change + s (1 − s) · bend
//
// With bend = δ · (first slope) − change, that is the parabola that leaves the start in the right direction. It reads
// nothing of other sub-steps, so an input that jumps between two does not count as curvature.
#pragma once

#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// The bends in the sub-step that an evaluation has just taken. They are half as large again as the parabola's, for a
// curvature that changes on the way.
// Calls f(bend_of), where bend_of(i, r, change) is that of entry r of node i's error.
template <class T, class F>
PHLEET_DEVICE void with_bends(const T& t, F&& f) {
  using Lane = typename T::Lane;
  using Real = typename T::Real;
  constexpr Real reserve = 1.5;
  if (t.job.scheme.stages > 2) {
    const Cells<Lane> slope = t.slot(0);
    const Real length = t.job.scheme.length;
    f([&](int i, int r, Lane change) { return reserve * (length * t.e(slope, i)[r] - change); });
    return;
  }
  // The midpoint rule keeps no slope, but its second stage's state is still there. Euler's method gives no bend, and
  // errs by far more anyway.
  const bool is_midpoint = t.job.scheme.stages == 2;
  const Cells<Lane> end = t.current();
  const Cells<Lane> middle = end + (is_midpoint ? t.job.layout.state_size : 0);
  const Real factor = is_midpoint ? reserve : 0;
  f([&](int i, int r, Lane change) { return factor * (Real(2) * (t.e(middle, i)[r] - t.e(end, i)[r]) + change); });
}

// How far such a path goes beyond the end that it bends toward, for the magnitudes of its bend and its change.
template <class Lane>
PHLEET_DEVICE Lane overshoot(Lane bend, Lane change) {
  const Lane lead = bend - change;
  return if_less(change, bend, RealOf<Lane>(0.25) * lead * (lead / bend), Lane{});
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
