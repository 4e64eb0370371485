// The controller's energy for one log-cosh layer: g = ∇Φ, and its adjoint ξ̄ = ∇²Φ ḡ.
#pragma once

#include "kernels/numerics/activation.hpp"
#include "kernels/tile/staging.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Φ_i = rᵀ logcosh(Wξ_i + b) + ½ anchor ‖ξ_i‖². The tape keeps τ = tanh(Wξ + b).
template <class T>
class ShallowEnergy {
  using Lane = typename T::Lane;

 public:
  PHLEET_DEVICE ShallowEnergy(const T& tile, int time_slice, int node) : t(tile), slice(time_slice), i(node) {}

  // g = Wᵀ(r ∘ τ) + anchor ξ
  template <bool Keep>
  PHLEET_DEVICE void publish(const Frame<Lane>& f, Scratch<Lane> scratch) const {
    const auto at = shallow_weights(t, slice, i);
    const auto w = t.load(at.weights, t.shape.width * t.shape.q);
    const auto readout = t.load(at.readout, t.shape.width);
    const auto xi = held(t.xi(f.state, i), t.shape.q);
    auto weighted = scratch.take(t.shape.width);
    with_sum<Lane>(
        t.shape.width,
        [&](auto& sum) {
          sum.start_from(t.load(at.biases, t.shape.width));
          sum += matrix(w, t.shape.q) * xi;
        },
        [&](int r, Lane s) {
          const Lane tau = tanh(s);
          weighted[r] = readout[r] * tau;
          if constexpr (Keep) t.slopes(f, i)[r] = tau;
        });
    assign<Lane>(t.g(f, i), t.shape.q, [&](auto& sum) {
      if (t.model.anchor != 0) sum += scaled(t.model.anchor, xi);
      sum += transposed(w, t.shape.width, t.shape.q) * weighted;
    });
  }

  // p = Wḡ,  s̄ = r ∘ (1 − τ²) ∘ p,  ξ̄ = Wᵀs̄ + anchor ḡ,  W̄ = (r ∘ τ) ḡᵀ + s̄ ξᵀ,  b̄ = s̄,  r̄ = τ ∘ p
  template <class GBar, class Out>
  PHLEET_DEVICE void pull(const Frame<Lane>& f, const GBar& g_bar, Out&& xi_bar, Scratch<Lane> scratch) const {
    const auto at = shallow_weights(t, slice, i);
    const auto w = t.load(at.weights, t.shape.width * t.shape.q);
    const auto readout = t.load(at.readout, t.shape.width);
    const auto xi = held(t.xi(f.state, i), t.shape.q);
    const auto tau = held(t.slopes(f, i), t.shape.width);
    auto p = scratch.take(t.shape.width);
    auto s_bar = scratch.take(t.shape.width);
    auto weighted = scratch.take(t.shape.width);
    with_sum<Lane>(
        t.shape.width, [&](auto& sum) { sum += matrix(w, t.shape.q) * g_bar; },
        [&](int r, Lane wg) {
          p[r] = wg;
          weighted[r] = readout[r] * tau[r];
          s_bar[r] = (readout[r] - weighted[r] * tau[r]) * wg;
        });
    assign<Lane>(xi_bar, t.shape.q, [&](auto& sum) {
      if (t.model.anchor != 0) sum += scaled(t.model.anchor, g_bar);
      sum += transposed(read_again(w), t.shape.width, t.shape.q) * s_bar;
    });
    if (!t.runs(Task::loss)) return;
    const auto gradient = shallow_places(t, t.network_gradient, slice, i);
    if (t.model.trains_readout) {
      t.add_gradient(gradient.readout, t.shape.width, [&](int r) { return tau[r] * p[r]; });
    }
    if (t.model.trains_layers) {
      t.add_gradient(gradient.weights, t.shape.width, t.shape.q,
                     [&](int r, int c) { return weighted[r] * g_bar[c] + s_bar[r] * xi[c]; });
      t.add_gradient(gradient.biases, t.shape.width, [&](int r) { return s_bar[r]; });
    }
  }

 private:
  const T& t;
  int slice;
  int i;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
