// Perturbed starts. A start depends only on (seed, purpose, epoch, sample, node), so any sample can
// be replayed, and devices, thread counts and rank counts all draw the same ones.
#pragma once

#include <Random123/philox.h>

#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

PHLEET_DEVICE philox4x32_ctr_t random_bits(const Draw& draw, std::int64_t sample, int node, int block) {
  const auto word = [](auto value) { return static_cast<std::uint32_t>(value); };
  const philox4x32_key_t key{{word(draw.seed), word(draw.seed >> 32U)}};
  const std::uint32_t tag = word(sample >> 32U) | word(block) << 16U | word(draw.purpose) << 28U;
  const philox4x32_ctr_t counter{{word(sample), tag, word(node), draw.epoch}};
  return philox4x32(counter, key);
}

// Strictly between 0 and 1, and the same in both precisions to within rounding.
template <class Real>
PHLEET_DEVICE Real to_uniform(std::uint32_t bits) {
  const Real u = (static_cast<Real>(static_cast<std::int32_t>(bits >> 1U)) + Real(0.5)) * Real(0x1p-31);
  return min(u, Real(1 - 0x1p-24));
}

// Box and Muller's two normal numbers from two uniform ones.
template <class Lane>
PHLEET_DEVICE void make_normal(Lane& a, Lane& b) {
  using Real = RealOf<Lane>;
  const Lane length = sqrt(Real(-2) * log(a));
  const Lane angle = Real(6.283185307179586) * (b - Real(0.5));
  a = length * cos(angle);
  b = length * sin(angle);
}

// Sets the tile's starts from sample `first` on, but leaves those that the caller gave.
template <class T>
PHLEET_DEVICE void draw_starts(const T& t, const Batch& batch, std::int64_t first) {
  using Lane = typename T::Lane;
  using Real = typename T::Real;
  constexpr int lanes = T::Team::lanes;
  const Draw& draw = batch.draw;
  const auto sample = [&](int s) { return first + (s < t.samples ? s : t.samples - 1); };
  const Lane drawn = t.team.per_sample([&](int s) { return Real(sample(s) >= batch.given ? 1 : 0); });
  const auto uniforms = [&](int i, int block) {
    constexpr int held = T::Team::serial ? lanes : 1;
    Real values[4][held];
    t.team.for_each_sample([&](int s) {
      const philox4x32_ctr_t bits = random_bits(draw, sample(s), i, block);
      repeat(Fixed<4>{}, [&](int k) { values[k][s % held] = to_uniform<Real>(bits.v[k]); });
    });
    Vec<Lane, 4> u;
    repeat(Fixed<4>{}, [&](int k) { u[k] = t.team.per_sample([&](int s) { return values[k][s % held]; }); });
    return u;
  };

  t.for_each_node([&](int i) {
    const int n = t.n_of(i);
    const Cells<Lane> direction = t.scratch().take(n + 3);
    for (int r = 0; r < n; r += 4) {
      Vec<Lane, 4> u = uniforms(i, 1 + r / 4);
      if (draw.shape == Perturbation::box) {
        repeat(Fixed<4>{}, [&](int k) { u[k] = Real(2) * u[k] - Real(1); });
      } else if (draw.shape != Perturbation::orthant) {
        make_normal(u[0], u[1]);
        make_normal(u[2], u[3]);
      }
      copy(direction + r, Fixed<4>{}, u);
    }
    Lane scale(static_cast<Real>(draw.radius));
    if (draw.shape != Perturbation::box && draw.shape != Perturbation::gaussian) {
      scale = scale / sqrt(max(dot<Lane>(n, direction, direction), Lane(Real(1e-30))));
    }
    if (draw.shape == Perturbation::ball) scale = scale * exp(log(uniforms(i, 0)[0]) * (Real(1) / Real(n)));
    if (draw.shape == Perturbation::orthant) scale = scale * uniforms(i, 0)[0];

    const Real* nominal = t.model.nominal + std::ptrdiff_t{i} * t.shape.state;
    const Cells<Lane> z = t.xi(t.input, i);
    const int q = t.shape.q;
    repeat(q + n, [&](int r) {
      const Lane start = r < q ? Lane(nominal[r]) : nominal[r] + scale * direction[r - q];
      z[r] = if_less(Lane{}, drawn, start, z[r]);
    });
  });
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
