// A controller without a state, and without a guarantee.
#pragma once

#include "kernels/model/controller/network.hpp"
#include "kernels/model/world/radio.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// u_i = net_i(the y_j within reach)
template <class T>
class Mlp {
  using Lane = typename T::Lane;

 public:
  PHLEET_DEVICE Mlp(const T& tile, int slice, int node, Scratch<Lane> scratch)
      : t(tile), i(node), net({tile, slice, node}, scratch) {}

  PHLEET_DEVICE void input(const Frame<Lane>& f, Cells<Lane> u) const {
    run<false>(f);
    copy(u, t.shape.m, net.output());
  }

  // Spreads v̄_i, from which each source gathers its ȳ.
  PHLEET_DEVICE void spread_pull(const Frame<Lane>& f) const {
    run<true>(f);
    copy(net.adjoint(), t.shape.m, t.u_pull(i));
    net.backward(t.runs(Task::loss) && t.model.trains_layers);
    copy(t.spread(i), t.model.sizes.inputs, net.adjoint());
  }

  PHLEET_DEVICE void gather_pull(const Frame<Lane>& f, Cells<Lane> y_bar) const {
    if constexpr (T::Shape::rough) {
      if (t.is_sampled()) {
        const Radio<T> radio(t, i);
        PHLEET_ROLLED
        for (int s = t.model.first_source[i]; s < t.model.first_source[i + 1]; ++s) {
          const Source source = t.model.sources[s];
          repeat(t.shape.m, [&](int c) { radio.owed(s)[c] += t.spread(source.node)[source.place * t.shape.m + c]; });
        }
        return radio.pull(f, y_bar, y_bar);  // there is no g
      }
    }
    assign<Lane>(y_bar, t.shape.m, [&](auto& sum) { add_spread(t, i, t.shape.m, sum); });
  }

 private:
  template <bool Taped>
  PHLEET_DEVICE void run(const Frame<Lane>& f) const {
    gather_input<Lane>(t, i, t.shape.m, net.input(), [&](int s, int j, int c) { return heard<Taped>(t, f, s, j)[c]; });
    net.forward();
  }

  const T& t;
  int i;
  Network<T, Lane> net;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
