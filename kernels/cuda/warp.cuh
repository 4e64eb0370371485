// What the GPU's teams have in common (see tile.hpp): a worker is a warp, which is 32 samples of one node.
#pragma once

#include <bit>
#include <cuda_platform.cuh>

#include "kernels/cuda/launch.hpp"
#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::cuda {

template <class Real>
class Warp {
 public:
  using Lane = Real;
  static constexpr int lanes = warp_size;
  static constexpr bool is_simd = false;
  static constexpr bool unrolls_usual_sizes = false;
  static_assert(LaneTraits<Real>::pitch == lanes);

  // The team is `blocks` blocks, and this is one of them. The shuffle changes no value: it shows the
  // compiler that all lanes hold the same, so that they branch as one and share their index arithmetic.
  __device__ Warp(int block, int blocks)
      : index(block * warps() + __shfl_sync(all_lanes, static_cast<int>(threadIdx.x / lanes), 0)),
        count(blocks * warps()) {}

  __device__ static int sample() { return static_cast<int>(threadIdx.x % lanes); }
  __device__ static int number() { return static_cast<int>(blockIdx.z * gridDim.y + blockIdx.y); }  // of the team
  __device__ static bool leads() { return sample() == 0; }
  PHLEET_DEVICE int worker() const { return index; }
  PHLEET_DEVICE int workers() const { return count; }

  template <class F>
  PHLEET_DEVICE void for_each(int items, F&& f) const {
    PHLEET_ROLLED
    for (int i = index; i < items; i += count) f(i);
  }
  template <class F>
  PHLEET_DEVICE static void for_each_sample(F&& f) {
    f(sample());
  }
  template <class F>
  PHLEET_DEVICE static Lane per_sample(F&& f) {
    return f(sample());
  }

  PHLEET_DEVICE static Real sample_of(Lane lane, int) { return lane; }
  PHLEET_DEVICE static Real& sample_in(Lane& lane, int) { return lane; }
  __device__ static Real add_to_count(Real& count, Real step) { return atomicAdd(&count, step); }

  PHLEET_DEVICE static Cells<Lane> base(Cells<Lane> cells) { return {global_base(cells.first)}; }

  // Up to 128 bits at a time.
  template <int Alignment, int N>
  PHLEET_DEVICE static Vec<Real, N> load(const Real* weights, Fixed<N>) {
    static_assert(N % Alignment == 0);
    struct alignas(Alignment * sizeof(Real)) Piece {
      Real entries[Alignment];
    };
    Vec<Real, N> all;
    repeat(Fixed<N / Alignment>{}, [&](int p) {
      const Piece piece = reinterpret_cast<const Piece*>(weights)[p];
      copy(all + p * Alignment, Fixed<Alignment>{}, piece.entries);
    });
    return all;
  }

  PHLEET_DEVICE static Real least(Lane value) {
    for (int distance = lanes / 2; distance > 0; distance /= 2) value = min(from_partner(value, distance), value);
    return value;
  }
  PHLEET_DEVICE static Real greatest(Lane value) { return -least(-value); }

  template <int N>
  PHLEET_DEVICE static void add_sums(Real* to, const Vec<Lane, N>& terms) {
    add_group_sums<lanes>(to, terms, true);
  }

  // From memory a thread can take four samples of one row, where it holds one sample of every row.
  // That leaves a quarter of the sums to shuffle, and makes the loads wide.
  template <class Rows, class Columns>
  __device__ __forceinline__ static void add_outer_sums(Real* to, Rows rows, Columns columns, Outer<Lane> first,
                                                        Real sign, Outer<Lane> second) {
    constexpr int group = lanes / 4;
    const auto me = static_cast<unsigned>(anew(sample()));
    const auto four_of = [&](Cells<Lane> row) {
      return load<4>(row.first + static_cast<int>(me % group * 4 - me), Fixed<4>{});
    };
    PHLEET_ROLLED
    for (int top = 0; top < rows; top += 4) {
      const int own = top + static_cast<int>(me / group);
      const int r = own < rows ? own : top;
      const Vec<Real, 4> lefts[] = {four_of(first.left + r), four_of(second.left + r)};
      in_blocks(columns, [&](int column, auto count) {
        Vec<Real, 4> rights[2][decltype(count)::value];
        repeat(count, [&](int c) { rights[0][c] = four_of(first.right + (column + c)); });
        repeat(count, [&](int c) { rights[1][c] = four_of(second.right + (column + c)); });
        Vec<Lane, decltype(count)::value> sums{};
        repeat(Fixed<4>{}, [&](int s) { repeat(count, [&](int c) { sums[c] += lefts[1][s] * rights[1][c][s]; }); });
        repeat(count, [&](int c) { sums[c] *= sign; });
        repeat(Fixed<4>{}, [&](int s) { repeat(count, [&](int c) { sums[c] += lefts[0][s] * rights[0][c][s]; }); });
        add_group_sums<group>(to + (r * columns + column), sums, own < rows);
      });
    }
  }

 protected:
  // Shared among the threads of one block.
  template <class F>
  __device__ static void for_each_in_block(int items, F&& f) {
    PHLEET_ROLLED
    for (int i = static_cast<int>(threadIdx.x); i < items; i += static_cast<int>(blockDim.x)) f(i);
  }

 private:
  static constexpr unsigned all_lanes = 0xFFFFFFFFU;

  __device__ static int warps() { return static_cast<int>(blockDim.x / lanes); }
  // With `+=`, the thread would wait for the old value to arrive from memory.
  __device__ static void add_without_waiting(Real* to, Real value) { atomicAdd(to, value); }
  __device__ static Real from_partner(Real value, int distance) { return __shfl_xor_sync(all_lanes, value, distance); }

  // to[i] += the sum of terms[i] over each group of consecutive threads, if that is `wanted`.
  // An entry of `to` is only ever added to by one thread, so the order of its sum is fixed.
  template <int Group, int N>
  PHLEET_DEVICE static void add_group_sums(Real* to, const Vec<Lane, N>& terms, bool wanted) {
    constexpr int part = static_cast<int>(std::bit_floor(unsigned{N < Group / 2 ? N : Group / 2}));
    Vec<Lane, part> head;
    copy(head, Fixed<part>{}, terms);
    const Lane sum = fold<Group / 2>(head);
    if (wanted && sample() % (Group / part) == 0) add_without_waiting(to + sample() % Group / (Group / part), sum);
    if constexpr (N > part) {
      Vec<Lane, N - part> tail;
      copy(tail, Fixed<N - part>{}, terms + part);
      add_group_sums<Group>(to + part, tail, wanted);
    }
  }

  // Sums N values over 2 · Distance threads in about N shuffles: at each distance, partners split the
  // values between them. The threads end with the entries' sums, in order.
  template <int Distance, int N>
  PHLEET_DEVICE static Lane fold(const Vec<Lane, N>& values) {
    if constexpr (Distance == 0) {
      return values[0];
    } else if constexpr (N == 1) {
      return fold<Distance / 2>(Vec<Lane, 1>{{values[0] + from_partner(values[0], Distance)}});
    } else {
      const bool upper = (sample() & Distance) != 0;
      Vec<Lane, N / 2> kept;
      repeat(Fixed<N / 2>{}, [&](int i) {
        const Lane low = values[i];
        const Lane high = values[N / 2 + i];
        kept[i] = (upper ? high : low) + from_partner(upper ? low : high, Distance);
      });
      return fold<Distance / 2>(kept);
    }
  }

  int index;
  int count;
};

}  // namespace phleet::kernels::cuda
