// The CPU's team (see tile.hpp): one thread does a whole tile.
#pragma once

#include "kernels/cpu/lane.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class Real>
struct CpuTeam {
  using Lane = Simd<Real>;
  static constexpr int lanes = Lane::size;
  static constexpr bool serial = true;

  // The links' weights serve every step. If their sums fit in the cache as whole lanes, adding
  // across the lanes can wait until all tiles are done.
  Lane* deferred;
  bool defers_sums() const { return deferred != nullptr; }

  static int worker() { return 0; }
  static int workers() { return 1; }
  static bool leads() { return true; }
  static void sync() {}

  template <class F>
  static void for_each(int count, F&& f) {
    for (int i = 0; i < count; ++i) f(i);
  }
  template <class F>
  static void for_each_sample(F&& f) {
    for_each(lanes, f);
  }
  template <class F>
  static Lane per_sample(F&& f) {
    Real values[lanes];
    for_each_sample([&](int s) { values[s] = f(s); });
    Lane lane;
    __builtin_memcpy(&lane, values, sizeof lane);
    return lane;
  }

  static Real least(Lane lane) {
    Real result = infinity<Real>;
    for (int i = 0; i < lanes; i += Lane::native)
      result = min(hn::GetLane(hn::MinOfLanes(Tag{}, lane.part(i))), result);
    return result;
  }
  static Real greatest(Lane lane) { return -least(-lane); }

  template <int N>
  static void add_sums(Real* to, const Vec<Lane, N>& terms) {
    constexpr bool transposes = sizeof(Real) == sizeof(float) && Lane::native >= 4;
    constexpr int fours = transposes ? N / 4 : 0;
    if constexpr (fours > 0)
      repeat(Fixed<fours>{}, [&](int k) { add_four_sums(to + 4 * std::ptrdiff_t{k}, terms + 4 * k); });
    repeat(Fixed<N - 4 * fours>{}, [&](int k) {
      for (int i = 0; i < lanes; i += Lane::native)
        to[4 * fours + k] += hn::GetLane(hn::SumOfLanes(Tag{}, terms[4 * fours + k].part(i)));
    });
  }

 private:
  using Tag = typename Lane::Tag;

  // Transposes while it adds: about three instructions a sum, where one sum alone takes eight.
  // The shuffles are unqualified because Highway's scalar target lacks them.
  static void add_four_sums(Real* to, const Lane* terms) {
    const auto zip_sum = [](auto tag, auto a, auto b) {
      const auto x = hn::BitCast(tag, a);
      const auto y = hn::BitCast(tag, b);
      return hn::Add(hn::BitCast(Tag{}, InterleaveLower(tag, x, y)), hn::BitCast(Tag{}, InterleaveUpper(tag, x, y)));
    };
    add_blocks(to, Tag{},
               zip_sum(hn::Repartition<double, Tag>{}, zip_sum(Tag{}, terms[0].part(), terms[1].part()),
                       zip_sum(Tag{}, terms[2].part(), terms[3].part())));
  }

  template <class D, class V>
  static void add_blocks(Real* to, D tag, V blocks) {
    if constexpr (hn::MaxLanes(D{}) == 4) {
      hn::StoreU(hn::Add(hn::LoadU(tag, to), blocks), tag, to);
    } else {
      const hn::Half<D> half;
      add_blocks(to, half, hn::Add(hn::LowerHalf(half, blocks), UpperHalf(half, blocks)));
    }
  }
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
