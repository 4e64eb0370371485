// Finds the bodies near a body in each sample alone, however the samples differ: a counting sort into square cells.
//
// A sample's table is plain numbers, side by side. A bucket's entries are in a fixed order, and so are all sums over
// them.
#pragma once

#include "kernels/interface/crowd.hpp"
#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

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

template <class T>
class BodyGrid {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  // Body b lies at the first cells of record b.
  PHLEET_DEVICE BodyGrid(const T& tile, Cells<Lane> first_record, int record_size)
      : t(tile),
        records(first_record),
        stride(record_size),
        bodies(tile.model.sizes.bodies),
        buckets(tile.model.grid.buckets) {}

  // The records must be synchronised, and the grid is afterwards.
  PHLEET_OUTLINED void sort(Lane reach) const {
    // The margin covers the rounding of a position over the cell.
    const Lane cell = max(Real(1.01) * reach, Lane(t.model.grid.least_cell));
    in_turn(buckets + 1, [&](int s, int k) {
      table(s)[k] = k < buckets ? 0 : Real(bodies);
      if (k == 0) inverse_cell(s) = 1 / t.team.sample_of(cell, s);
    });
    in_turn(bodies, [&](int s, int b) {
      const int bucket = bucket_of(s, point_of(s, b));
      keys(s)[b] = Real(bucket);
      t.team.add_to_count(table(s)[bucket < 0 ? b : bucket], 1);
    });
    sum_counts();
    in_turn(bodies, [&](int s, int b) {
      const int bucket = static_cast<int>(keys(s)[b]);
      const Entry own = entry(s, static_cast<int>(t.team.add_to_count(table(s)[bucket < 0 ? b : bucket], -1)) - 1);
      own[index] = Real(b);
      if constexpr (T::Team::is_simd) copy(own, Axes{}, point_of(s, b));
    });
    if constexpr (T::Team::is_simd) {
      t.team.sync();
    } else {
      in_turn(buckets, [&](int s, int bucket) { settle(s, bucket); });
    }
  }

  // Calls f(j, whether it is within the reach) for bodies j among which are all others that are; with Later, all later
  // ones.
  template <bool Later, class F>
  PHLEET_DEVICE void for_each_candidate(int s, int b, Real reach, F&& f) const {
    const int bucket = static_cast<int>(keys(s)[b]);
    if (bucket < 0) return;
    const Vec<Real, max_dimensions> here = point_of(s, b);
    if constexpr (T::Team::is_simd) {
      search_in_vectors<Later>(s, b, bucket, here, reach, f);
    } else {
      repeat(runs(), [&](int run) {
        const Range entries = run_around(s, bucket, run);
        PHLEET_ROLLED
        for (int p = entries.begin; p < entries.end; ++p) {
          const Entry other = entry(s, p < bodies ? p : p - bodies);
          Real squared = 0;
          repeat(Axes{}, [&](int c) { squared += (here[c] - other[c]) * (here[c] - other[c]); });
          const int j = static_cast<int>(other[index]);
          f(j, (int{squared < reach * reach} & int{Later ? j > b : j != b}) != 0);
        }
      });
    }
  }

 private:
  using Axes = Fixed<max_dimensions>;
  static constexpr int index = max_dimensions;  // an entry is a position, and then the body's number
  static constexpr int most_slices = CellGrid<Real>::most_slices;

  // A GPU has each entry's numbers side by side, and a CPU those of all entries.
  struct Entry {
    Real* first;
    int pitch;
    PHLEET_DEVICE Real& operator[](int c) const { return first[T::Team::is_simd ? c * pitch : c]; }
  };

  // Three cells along x are one run of entries, which may wrap around.
  PHLEET_DEVICE int runs() const { return t.model.grid.dimensions > 2 ? 9 : t.model.grid.dimensions > 1 ? 3 : 1; }
  PHLEET_DEVICE Range run_around(int s, int bucket, int run) const {
    const int pitch = t.model.grid.pitch;
    const int z = t.model.grid.dimensions > 2 ? run / 3 - 1 : 0;
    const int y = run - runs() / 2 - 3 * z;
    const int first = (bucket - 1 + pitch * (y + pitch * z)) & (buckets - 1);
    return {start_of(s, first),
            first + 3 <= buckets ? start_of(s, first + 3) : bodies + start_of(s, first + 3 - buckets)};
  }

  // Here a lane holds consecutive entries of one sample. Those that are near set bits in a word, so that the only
  // branch that cannot be foreseen is the one after the last of them.
  template <bool Later, class F>
  void search_in_vectors(int s, int b, int bucket, const Vec<Real, max_dimensions>& here, Real reach, F&& f) const {
    constexpr int lanes = T::Team::lanes;
    const Lane own{Real(b)};
    const Lane limit(reach * reach);
    const auto fewer = [](int x, int y) { return x < y ? x : y; };
    Range left;
    for (int run = 0; run < runs() || left.begin < left.end;) {
      std::uint64_t near = 0;
      int firsts[64 / lanes];
      for (int piece = 0; piece < 64 / lanes && (run < runs() || left.begin < left.end); ++piece) {
        if (left.begin == left.end) left = run_around(s, bucket, run++);
        const int first = firsts[piece] = left.begin < bodies ? left.begin : left.begin - bodies;
        const int count = fewer(fewer(left.end - left.begin, bodies - first), lanes);
        left.begin += count;
        const Entry others = entry(s, first);
        Vec<Lane, max_dimensions> apart;
        repeat(Axes{}, [&](int c) { apart[c] = here[c] - t.team.lane_at(&others[c]); });
        const Lane numbers = t.team.lane_at(&others[index]);
        const Lane wanted = Later ? if_less(own, numbers, limit, Lane{}) : if_equal(own, numbers, Lane{}, limit);
        near |= (t.team.where_less(dot<Lane>(Axes{}, apart, apart), wanted) & ((1ULL << count) - 1)) << (piece * lanes);
      }
      for (; near != 0; near &= near - 1) {
        const int bit = __builtin_ctzll(near);
        f(static_cast<int>(entry(s, firsts[bit / lanes] + bit % lanes)[index]), true);
      }
    }
  }

  // Where each bucket's entries start.
  PHLEET_DEVICE Real* table(int s) const {
    return t.numbers_at(t.job.layout.grid) + std::ptrdiff_t{s} * t.model.grid.numbers(bodies);
  }
  PHLEET_DEVICE int start_of(int s, int bucket) const { return static_cast<int>(table(s)[bucket]); }
  PHLEET_DEVICE Real& inverse_cell(int s) const { return table(s)[buckets + 1]; }
  PHLEET_DEVICE Real* slice_sums(int s) const { return table(s) + (buckets + 2); }
  PHLEET_DEVICE Real* keys(int s) const { return slice_sums(s) + most_slices; }
  PHLEET_DEVICE Entry entry(int s, int p) const {
    return {keys(s) + (bodies + p * (T::Team::is_simd ? 1 : index + 1)), bodies};
  }

  PHLEET_DEVICE Vec<Real, max_dimensions> point_of(int s, int b) const {
    Vec<Real, max_dimensions> point;
    repeat(Axes{}, [&](int c) { point[c] = t.team.sample_of(records[b * stride + c], s); });
    return point;
  }

  // −1 for a body that has flown past all resolution. Those are spread over the buckets, and look for nobody.
  PHLEET_DEVICE int bucket_of(int s, const Vec<Real, max_dimensions>& point) const {
    constexpr Real most_cells = sizeof(Real) == sizeof(float) ? Real(1e6) : Real(1e15);
    unsigned sum = 0;
    bool is_lost = false;
    repeat(Axes{}, [&](int k) {
      const Real scaled = point[max_dimensions - 1 - k] * inverse_cell(s);
      is_lost = is_lost || !(scaled < most_cells && scaled > -most_cells);
      const auto whole = static_cast<std::int64_t>(is_lost ? 0 : scaled);
      sum = sum * t.model.grid.pitch + static_cast<unsigned>(scaled < static_cast<Real>(whole) ? whole - 1 : whole);
    });
    return is_lost ? -1 : static_cast<int>(sum & (buckets - 1));
  }

  // f(s, i) for i < count. A CPU's workers share the samples, and a GPU's the items.
  template <class F>
  PHLEET_DEVICE void in_turn(int count, F&& f) const {
    if constexpr (T::Team::is_simd) {
      t.team.for_each(t.samples, [&](int s) { repeat(count, [&](int i) { f(s, i); }); });
    } else {
      t.team.for_each_sample([&](int s) { t.team.for_each(count, [&](int i) { f(s, i); }); });
      t.team.sync();
    }
  }

  // Turns each bucket's count into where it ends.
  PHLEET_DEVICE void sum_counts() const {
    constexpr int slices = T::Team::is_simd ? 1 : most_slices;
    const int length = buckets / slices;
    if constexpr (slices > 1) {
      in_turn(slices, [&](int s, int slice) {
        Real sum = 0;
        repeat(length, [&](int k) { sum += table(s)[slice * length + k]; });
        slice_sums(s)[slice] = sum;
      });
    }
    in_turn(slices, [&](int s, int slice) {
      Real sum = 0;
      repeat(slice, [&](int earlier) { sum += slice_sums(s)[earlier]; });
      repeat(length, [&](int k) { table(s)[slice * length + k] = sum += table(s)[slice * length + k]; });
    });
  }

  // Several workers fill a bucket in any order. This gives it that of one worker, by insertion.
  PHLEET_DEVICE void settle(int s, int bucket) const {
    const int begin = start_of(s, bucket);
    const int count = start_of(s, bucket + 1) - begin;
    repeat(count, [&](int k) {
      const Real body = entry(s, begin + k)[index];
      int p = begin + k;
      PHLEET_ROLLED
      for (; p > begin && entry(s, p - 1)[index] < body; --p) entry(s, p)[index] = entry(s, p - 1)[index];
      entry(s, p)[index] = body;
    });
    repeat(count, [&](int k) {
      const Entry own = entry(s, begin + k);
      copy(own, Axes{}, point_of(s, static_cast<int>(own[index])));
    });
  }

  const T& t;
  Cells<Lane> records;
  int stride;
  int bodies;
  int buckets;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
