// The controller's energy for any stack of layers: g = ∇Φ, and its adjoint ξ̄ = ∇²Φ ḡ.
#pragma once

#include "kernels/model/controller/network.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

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
        readout_at(tile.model.readout + std::int64_t{tile.block(time_slice, node)} * tile.shape.width) {}

  PHLEET_DEVICE Lane value(Cells<Lane> state, Scratch<Lane> scratch) const {
    const Cells<Lane> xi = t.xi(state, i);
    const auto net = run<Lane>(Fixed<1>{}, true, scratch, [&](int, int j, int c) { return t.xi(state, j)[c]; });
    return dot<Lane>(t.shape.width, t.network + readout_at, net.output()) +
           Real(0.5) * t.model.anchor * dot<Lane>(t.shape.q, xi, xi);
  }

  // For `count` nodes from this one on.
  template <class Count>
  PHLEET_DEVICE void spread(const Frame<Lane>& f, Count count, Scratch<Lane> scratch) const {
    const auto net = run<Lane>(count, false, scratch, [&](int, int j, int c) { return t.xi(f.state, j)[c]; });
    net.backward(false, count);
    repeat(count, [&](int k) { copy(t.spread(i + k), t.model.sizes.inputs, net.of_later_node(k).adjoint()); });
  }

  // The same on ξ + ε ḡ.
  template <class Count>
  PHLEET_DEVICE void spread_pull(const Frame<Lane>& f, Count count, Scratch<Lane> scratch) const {
    using Number = Dual<Lane>;
    const bool learns_readout = t.runs(Task::loss) && t.model.trains_readout;
    const auto net = run<Number>(count, learns_readout, scratch,
                                 [&](int, int j, int c) { return Number(t.xi(f.state, j)[c], t.g_pull(j)[c]); });
    net.backward(t.runs(Task::loss) && t.model.trains_layers, count);
    repeat(count, [&](int k) {
      const auto own = net.of_later_node(k);
      if (learns_readout) {
        t.add_gradient(t.network_gradient + readout_of(k), t.shape.width,
                       [&](int r) { return Number(own.output()[r]).tangent; });
      }
      repeat(t.model.sizes.inputs, [&](int r) { t.spread(i + k)[r] = Number(own.adjoint()[r]).tangent; });
    });
  }

  // g after spread(), with own = ξ; or ξ̄ after spread_pull(), with own = ḡ.
  PHLEET_DEVICE void gather(Cells<Lane> own, Cells<Lane> out) const {
    assign<Lane>(out, t.shape.q, [&](auto& sum) {
      sum += scaled(t.model.anchor, own);
      add_spread(t, i, t.shape.q, sum);
    });
  }

 private:
  PHLEET_DEVICE std::int64_t readout_of(int later) const { return readout_at + later * t.shape.width; }

  template <class Number, class Count, class Entry>
  PHLEET_DEVICE Network<T, Number> run(Count count, bool needs_output, Scratch<Lane> scratch, Entry&& entry) const {
    const Network<T, Number> net({t, slice, i}, scratch);
    repeat(count, [&](int k) {
      const auto own = net.of_later_node(k);
      gather_input<Number>(t, i + k, t.shape.q, own.input(), entry);
      repeat(t.shape.width, [&](int r) { own.adjoint()[r] = Number(t.network[readout_of(k) + r]); });
    });
    net.forward(needs_output, count);
    return net;
  }

  const T& t;
  int slice;
  int i;
  std::int64_t readout_at;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
