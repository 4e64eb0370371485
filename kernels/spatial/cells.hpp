// The square cells into which a crowd's bodies are sorted, in each sample alone.
#pragma once

#include <cstdint>

#include "kernels/interface/crowd.hpp"
#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Widens the radius of a search for pairs, so that rounding loses none.
template <class Real>
constexpr Real search_margin = Real(1.001);

// A worker that holds all samples spares itself the lanes that only repeat the last sample.
template <class T, class F>
PHLEET_DEVICE void for_each_own_sample(const T& t, F&& f) {
  if constexpr (T::Team::is_simd) {
    repeat(t.samples, f);
  } else {
    t.team.for_each_sample(f);
  }
}
// The sample of those whose results serve sample s.
template <class T>
PHLEET_DEVICE int own_sample(const T& t, int s) {
  return T::Team::is_simd && s >= t.samples && t.samples > 0 ? t.samples - 1 : s;
}

// Of cells so wide that bodies within the reach lie in adjacent ones. The margin covers the rounding of their places,
// which is up to 1/16 of a cell before they are lost.
template <class T, class Lane>
PHLEET_DEVICE Lane inverse_cell_for(const T& t, Lane reach) {
  using Real = RealOf<Lane>;
  return Real(1) / max(Real(1.07) * reach, Lane(t.model.grid.least_cell));
}

// −1 for a body that is lost: it has flown past all resolution. Those are spread over the buckets, and meet nobody.
template <class T, class Lane>
PHLEET_DEVICE Lane bucket_of(const T& t, const Vec<Lane, max_dimensions>& point, Lane inverse_cell) {
  using Real = RealOf<Lane>;
  constexpr bool is_single = sizeof(Real) == sizeof(float);
  using Whole = std::conditional_t<is_single, std::int32_t, std::int64_t>;
  const Lane most_cells(is_single ? Real(1e6) : Real(5e14));
  Vec<Lane, max_dimensions> cell;
  Lane is_lost{};
  repeat(Fixed<max_dimensions>{}, [&](int c) {
    const Lane scaled = point[c] * inverse_cell;
    is_lost = if_less(abs(scaled), most_cells, is_lost, Lane(Real(1)));
    cell[c] = if_less(abs(scaled), most_cells, floor(scaled), Lane{});
  });
  const unsigned pitch = t.model.grid.pitch;
  const unsigned last = t.model.grid.buckets - 1;
  const Lane bucket = t.team.per_sample([&](int s) {
    const auto along = [&](int c) { return static_cast<unsigned>(static_cast<Whole>(t.team.sample_of(cell[c], s))); };
    return static_cast<Real>(static_cast<int>((along(0) + pitch * (along(1) + pitch * along(2))) & last));
  });
  return if_less(Lane{}, is_lost, Lane(Real(-1)), bucket);
}

// Three cells along x are three buckets in a row, or a *run*. So many runs hold all the cells around one.
template <class T>
PHLEET_DEVICE int runs_around(const T& t) {
  return t.model.grid.dimensions > 2 ? 9 : t.model.grid.dimensions > 1 ? 3 : 1;
}
// From a bucket to the middle of a run around it. That grows with the run, and is 0 for the middle one.
template <class T>
PHLEET_DEVICE int offset_of_run(const T& t, int run) {
  const int z = t.model.grid.dimensions > 2 ? run / 3 - 1 : 0;
  const int y = run - runs_around(t) / 2 - 3 * z;
  return t.model.grid.pitch * (y + t.model.grid.pitch * z);
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
