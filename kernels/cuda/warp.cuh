// What the GPU's teams have in common (see tile.hpp): a worker is a warp, which is 32 samples of one node.
#pragma once

#include <bit>
#include <cuda_device.cuh>

#include "kernels/cuda/arguments.hpp"
#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::cuda {

template <class Real>
class Warp {
 public:
  using Lane = Real;
  static constexpr int lanes = warp_size;
  static constexpr bool is_simd = false;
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
  template <class Size, class F>
  PHLEET_DEVICE void for_each_row(int nodes, Size size, F&& f) const {
    for_each(nodes, [&](int i) { in_blocks(size, [&](int first, auto rows) { f(i * size + first, rows); }); });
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

  PHLEET_DEVICE static Real least(Lane value) {
    for (int distance = lanes / 2; distance > 0; distance /= 2) value = min(from_partner(value, distance), value);
    return value;
  }
  PHLEET_DEVICE static Real greatest(Lane value) { return -least(-value); }

  // An entry of `to` is only ever added to by one thread, so the order of its sum is fixed.
  template <int N>
  PHLEET_DEVICE static void add_sums(Real* to, const Vec<Lane, N>& terms) {
    constexpr int part = static_cast<int>(std::bit_floor(unsigned{N < lanes / 2 ? N : lanes / 2}));
    reconverge();
    Vec<Lane, part> head;
    copy(head, Fixed<part>{}, terms);
    const Lane sum = fold<lanes / 2>(head);
    if (sample() % (lanes / part) == 0) add_without_waiting(to + sample() / (lanes / part), sum);
    if constexpr (N > part) {
      Vec<Lane, N - part> tail;
      copy(tail, Fixed<N - part>{}, terms + part);
      add_sums(to + part, tail);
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
  // Without it, ptxas adds a slow path to each shuffle, for a warp that has split.
  __device__ static void reconverge() { __syncwarp(); }
  // With `+=`, the thread would wait for the old value to arrive from memory.
  __device__ static void add_without_waiting(Real* to, Real value) { atomicAdd(to, value); }
  __device__ static Real from_partner(Real value, int distance) { return __shfl_xor_sync(all_lanes, value, distance); }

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
