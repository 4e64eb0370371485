// The part of the cost, and of the loss, that depends on the state alone.
#pragma once

#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Σ w e² over this worker's nodes. Calls use(i, w, e) for each.
template <class T, class Lane, class Use>
PHLEET_DEVICE Lane state_cost(const T& t, Cells<Lane> state, Use&& use) {
  Lane total{};
  t.for_each_node([&](int i) {
    const auto w = t.load(t.model.state_weights + std::ptrdiff_t{i} * t.shape.n, t.shape.n);
    const auto e = held(t.e(state, i), t.n_of(i));
    Lane node_total{};
    repeat(t.n_of(i), [&](int r) { node_total += w[r] * e[r] * e[r]; });
    use(i, w, e);
    total += node_total;
  });
  return total;
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
