// What an evaluation may miss between the ends of a sub-step. At the share s of it, an entry is taken to be at
//
//     start + s · change + s (1 − s) · bend
//
// With bend = δ · (first slope) − change, that is the parabola that leaves the start in the right direction. It reads
// nothing of other sub-steps, so an input that jumps between two does not count as curvature.
#pragma once

#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Of entry r of node i's error, in the sub-step that an evaluation has just taken. It is half as large again as the
// parabola's, for a curvature that changes on the way. Euler's method gives none, and errs by far more anyway.
template <class T, class Lane>
PHLEET_DEVICE Lane bend_of(const T& t, int i, int r, Lane change) {
  constexpr typename T::Real reserve = 1.5;
  const auto& scheme = t.job.scheme;
  if (scheme.stages > 2) return reserve * (scheme.length * t.e(t.slot(0), i)[r] - change);
  if (scheme.stages == 1) return Lane{};
  // The midpoint rule keeps no slope, but its second stage's state is still there.
  const Lane middle = t.e(t.current() + t.job.layout.state_size, i)[r];
  return 2 * reserve * (middle - t.e(t.current(), i)[r]) + reserve * change;
}

// How far such a path goes beyond the end that it bends toward, for the magnitudes of its bend and its change.
template <class Lane>
PHLEET_DEVICE Lane overshoot(Lane bend, Lane change) {
  const Lane lead = bend - change;
  return if_less(change, bend, RealOf<Lane>(0.25) * lead * (lead / bend), Lane{});
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
