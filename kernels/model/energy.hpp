// The controller's energy: g = ∇Φ, and under each form its adjoint ξ̄ = ∇²Φ ḡ.
#pragma once

#include "kernels/model/network.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Φ_i = rᵀ logcosh(Wξ_i + b) + ½ anchor ‖ξ_i‖². The tape keeps τ = tanh(Wξ + b).
template <class T>
class ShallowEnergy {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  PHLEET_DEVICE ShallowEnergy(const T& tile, int slice, int node)
      : t(tile),
        i(node),
        row(tile.block(slice, node) * tile.shape.width),
        weights_at(tile.model.layers->weights + row * tile.shape.q),
        biases_at(tile.model.layers->biases + row),
        w(tile.job.network + weights_at),
        readout(tile.job.network + tile.model.readout + row) {}

  // g = Wᵀ(r ∘ τ) + anchor ξ
  template <bool Keep>
  PHLEET_DEVICE void publish(const Frame<Lane>& f, Scratch<Lane> scratch) const {
    const Cells<Lane> xi = t.xi(f.state, i);
    auto weighted = scratch.take(t.shape.width);
    with_sum<Lane>(
        t.shape.width,
        [&](auto& sum) {
          sum.start_from(t.job.network + biases_at);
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
    const Cells<Lane> xi = t.xi(f.state, i);
    const Cells<Lane> tau = t.slopes(f, i);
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
    if (t.job.task != Task::loss) return;
    if (t.model.trains_readout) {
      t.add_gradient(t.network_gradient + t.model.readout + row, t.shape.width, [&](int r) { return tau[r] * p[r]; });
    }
    if (t.model.trains_layers) {
      t.add_gradient(t.network_gradient + weights_at, t.shape.width, t.shape.q,
                     [&](int r, int c) { return weighted[r] * g_bar[c] + s_bar[r] * xi[c]; });
      t.add_gradient(t.network_gradient + biases_at, t.shape.width, [&](int r) { return s_bar[r]; });
    }
  }

 private:
  const T& t;
  int i;
  std::int64_t row;
  std::int64_t weights_at;
  std::int64_t biases_at;
  const Real* w;
  const Real* readout;
};

// Φ_i = rᵀ net_i(v_i) + ½ anchor ‖ξ_i‖². Node i spreads ∂Φ_i/∂v_i, and its sources gather that.
template <class T>
class DeepEnergy {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  PHLEET_DEVICE DeepEnergy(const T& tile, int time_slice, int node)
      : t(tile),
        slice(time_slice),
        i(node),
        readout_at(tile.model.readout + tile.block(time_slice, node) * tile.shape.width) {}

  PHLEET_DEVICE Lane value(Cells<Lane> state, Scratch<Lane> scratch) const {
    const Cells<Lane> xi = t.xi(state, i);
    const auto net = run<Lane>(scratch, [&](int j, int c) { return t.xi(state, j)[c]; });
    return dot<Lane>(t.shape.width, t.job.network + readout_at, net.output()) +
           Real(0.5) * t.model.anchor * dot<Lane>(t.shape.q, xi, xi);
  }

  PHLEET_DEVICE void spread(const Frame<Lane>& f, Scratch<Lane> scratch) const {
    const auto net = run<Lane>(scratch, [&](int j, int c) { return t.xi(f.state, j)[c]; });
    net.backward(false);
    copy(t.spread(i), t.model.sizes.inputs, net.adjoint());
  }

  // The same on ξ + ε ḡ.
  PHLEET_DEVICE void spread_pull(const Frame<Lane>& f, Scratch<Lane> scratch) const {
    using Number = Dual<Lane>;
    const auto net = run<Number>(scratch, [&](int j, int c) { return Number(t.xi(f.state, j)[c], t.g_pull(j)[c]); });
    const bool learns = t.job.task == Task::loss;
    if (learns && t.model.trains_readout) {
      t.add_gradient(t.network_gradient + readout_at, t.shape.width,
                     [&](int r) { return Number(net.output()[r]).tangent; });
    }
    net.backward(learns && t.model.trains_layers);
    repeat(t.model.sizes.inputs, [&](int r) { t.spread(i)[r] = Number(net.adjoint()[r]).tangent; });
  }

  // g after spread(), with own = ξ; or ξ̄ after spread_pull(), with own = ḡ.
  PHLEET_DEVICE void gather(Cells<Lane> own, Cells<Lane> out) const {
    assign<Lane>(out, t.shape.q, [&](auto& sum) {
      sum += scaled(t.model.anchor, own);
      add_spread(t, i, t.shape.q, sum);
    });
  }

 private:
  template <class Number, class Entry>
  PHLEET_DEVICE Network<T, Number> run(Scratch<Lane> scratch, Entry&& entry) const {
    const Network<T, Number> net(t, slice, i, scratch);
    gather_input<Number>(t, i, t.shape.q, net.input(), entry);
    net.forward();
    repeat(t.shape.width, [&](int r) { net.adjoint()[r] = Number(t.job.network[readout_at + r]); });
    return net;
  }

  const T& t;
  int slice;
  int i;
  std::int64_t readout_at;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
