// A controller without a state, and without a guarantee.
#pragma once

#include "kernels/model/controller/network.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// u_i = net_i(the y_j within reach)
template <class T>
class Mlp {
  using Lane = typename T::Lane;

 public:
  PHLEET_DEVICE Mlp(const T& tile, int slice, int node, Scratch<Lane> scratch)
      : t(tile), i(node), net(tile, slice, node, scratch) {}

  PHLEET_DEVICE void input(const Frame<Lane>& f, Cells<Lane> u) const {
    run(f);
    copy(u, t.shape.m, net.output());
  }

  // Spreads v̄_i, from which each source gathers its ȳ.
  PHLEET_DEVICE void spread_pull(const Frame<Lane>& f) const {
    run(f);
    copy(net.adjoint(), t.shape.m, t.u_pull(i));
    net.backward(t.runs(Task::loss) && t.model.trains_layers);
    copy(t.spread(i), t.model.sizes.inputs, net.adjoint());
  }

 private:
  PHLEET_DEVICE void run(const Frame<Lane>& f) const {
    gather_input<Lane>(t, i, t.shape.m, net.input(), [&](int j, int c) { return t.y(f, j)[c]; });
    net.forward();
  }

  const T& t;
  int i;
  Network<T, Lane> net;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
