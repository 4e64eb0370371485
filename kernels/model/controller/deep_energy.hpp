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
    const auto net = run<Lane>(scratch, [&](int, int j, int c) { return t.xi(state, j)[c]; });
    return dot<Lane>(t.shape.width, t.network + readout_at, net.output()) +
           Real(0.5) * t.model.anchor * dot<Lane>(t.shape.q, xi, xi);
  }

  PHLEET_DEVICE void spread(const Frame<Lane>& f, Scratch<Lane> scratch) const {
    const auto net = run<Lane>(scratch, [&](int, int j, int c) { return t.xi(f.state, j)[c]; });
    net.backward(false);
    copy(t.spread(i), t.model.sizes.inputs, net.adjoint());
  }

  // The same on ξ + ε ḡ.
  PHLEET_DEVICE void spread_pull(const Frame<Lane>& f, Scratch<Lane> scratch) const {
    using Number = Dual<Lane>;
    const auto net =
        run<Number>(scratch, [&](int, int j, int c) { return Number(t.xi(f.state, j)[c], t.g_pull(j)[c]); });
    const bool learns = t.runs(Task::loss);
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
    const Network<T, Number> net({t, slice, i}, scratch);
    gather_input<Number>(t, i, t.shape.q, net.input(), entry);
    net.forward();
    repeat(t.shape.width, [&](int r) { net.adjoint()[r] = Number(t.network[readout_at + r]); });
    return net;
  }

  const T& t;
  int slice;
  int i;
  std::int64_t readout_at;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
