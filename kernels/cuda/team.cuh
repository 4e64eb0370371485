// The GPU's team (see tile.hpp). A warp is 32 samples of one node; a block's warps share the nodes.
#pragma once

#include <cuda_platform.cuh>

#include "kernels/cuda/launch.hpp"
#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::cuda {

template <class Real>
struct BlockTeam {
  using Lane = Real;
  static constexpr int lanes = warp_size;
  static constexpr bool serial = false;
  static_assert(LaneTraits<Real>::pitch == lanes);

  __device__ static int sample() { return static_cast<int>(threadIdx.x % lanes); }
  __device__ static int worker() { return static_cast<int>(threadIdx.x / lanes); }
  __device__ static int workers() { return static_cast<int>(blockDim.x / lanes); }
  __device__ static bool leads() { return sample() == 0; }
  __device__ static void sync() { __syncthreads(); }

  template <class F>
  PHLEET_DEVICE static void for_each(int count, F&& f) {
    for (int i = worker(); i < count; i += workers()) f(i);
  }
  template <class F>
  PHLEET_DEVICE static void for_each_sample(F&& f) {
    f(sample());
  }
  template <class F>
  PHLEET_DEVICE static Lane per_sample(F&& f) {
    return f(sample());
  }

  PHLEET_DEVICE static Real least(Lane value) {
    for (int distance = lanes / 2; distance > 0; distance /= 2) value = min(from_partner(value, distance), value);
    return value;
  }
  PHLEET_DEVICE static Real greatest(Lane value) { return -least(-value); }

  // Each entry of `to` is always written by the same thread, so this needs no atomics.
  template <int N>
  PHLEET_DEVICE static void add_sums(Real* to, const Vec<Lane, N>& terms) {
    constexpr int part = N >= 16 ? 16 : N >= 8 ? 8 : N >= 4 ? 4 : N >= 2 ? 2 : 1;
    Vec<Lane, part> head;
    copy(head, Fixed<part>{}, terms);
    const Lane sum = fold<lanes / 2>(head);
    if (sample() % (lanes / part) == 0) to[sample() / (lanes / part)] += sum;
    if constexpr (N > part) {
      Vec<Lane, N - part> tail;
      copy(tail, Fixed<N - part>{}, terms + part);
      add_sums(to + part, tail);
    }
  }

 private:
  __device__ static Real from_partner(Real value, int distance) {
    return __shfl_xor_sync(0xFFFFFFFFU, value, distance);
  }

  // Sums N values over the warp in about N shuffles, not 5N: at each distance, partners split the
  // values between them. Thread s ends with the sum of entry s · N / 32.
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
};

}  // namespace phleet::kernels::cuda
