// What one node's controller makes of its neighbours' signals, and the adjoints of that.
#pragma once

#include "kernels/model/world/radio.hpp"
#include "kernels/tile/staging.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// The linear part of a port-Hamiltonian controller, with A = J − Rc. Below, a is the adjoint of ξ̇, and a
// neighbour's g and y are as they were heard.
template <class T>
class Interconnection {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  PHLEET_DEVICE Interconnection(const T& tile, int node)
      : t(tile), i(node), begin(tile.model.first_link[node]), end(tile.model.first_link[node + 1]) {}

  // ξ̇_i = Σ_j A_ij g_j + K_ij y_j,  u_i = −Σ_j K_jiᵀ g_j
  template <class Rate, class Input>
  PHLEET_DEVICE void respond(const Frame<Lane>& f, Rate&& xi_rate, Input&& u) const {
    assign_both<Lane>(xi_rate, t.shape.q, u, t.shape.m, [&](auto& rate, auto& input) {
      in_threes([&](int l, const Link& link) {
        const Cells<Lane> g = heard<false>(t, f, l, link.node);
        add_block(rate, link, matrix(a_of(l), t.shape.q), g);
        input -= transposed(k_of(link.back), t.shape.q, t.shape.m) * g;
        rate += matrix(k_of(l), t.shape.m) * (g + t.shape.q);
      });
    });
  }

  // ḡ_i = Σ_j A_jiᵀ a_j − K_ij ū_j,  ȳ_i = Σ_j K_jiᵀ a_j
  template <class GBar, class YBar>
  PHLEET_DEVICE void pull(const Frame<Lane>& f, GBar&& g_bar, YBar&& y_bar) const {
    const auto from_listener = [&](int l, const Link& link, auto& g_sum, auto& y_sum) {
      add_block(g_sum, link, transposed(a_of(link.back), t.shape.q, t.shape.q), t.xi_pull(link.node));
      y_sum += transposed(k_of(link.back), t.shape.q, t.shape.m) * t.xi_pull(link.node);
      g_sum -= matrix(k_of(l), t.shape.m) * t.u_pull(link.node);
    };
    if constexpr (T::Shape::rough) {
      if (t.is_sampled()) {
        const Radio<T> radio(t, i);
        const auto owe = [&](int l, const Link& link) {
          const Cells<Lane> owed = radio.owed(l);
          assign_both<Lane>(owed, t.shape.q, owed + t.shape.q, t.shape.m, [&](auto& g_sum, auto& y_sum) {
            g_sum += owed;
            y_sum += owed + t.shape.q;
            from_listener(l, link, g_sum, y_sum);
          });
        };
        for_each_link(owe, begin);
        return radio.pull(f, g_bar, y_bar);
      }
    }
    assign_both<Lane>(g_bar, t.shape.q, y_bar, t.shape.m, [&](auto& g_sum, auto& y_sum) {
      in_threes([&](int l, const Link& link) { from_listener(l, link, g_sum, y_sum); });
    });
  }

 private:
  template <class F>
  PHLEET_DEVICE void for_each_link(F&& f, int first) const {
    PHLEET_ROLLED
    for (int l = first; l < end; ++l) f(l, t.model.links[l]);
  }
  // A warp waits for a link, and then for its signals. With three at once, as on a ring, those waits overlap.
  // Only a kernel that serves the loss alone has registers to spare for it.
  template <class F>
  PHLEET_DEVICE void in_threes(F&& f) const {
    int l = begin;
    if constexpr (!T::Team::is_simd && T::serves(Task::loss) && !T::serves(Task::evaluate)) {
      PHLEET_ROLLED
      for (; l + 3 <= end; l += 3) {
        const Link three[] = {t.model.links[l], t.model.links[l + 1], t.model.links[l + 2]};
        repeat(Fixed<3>{}, [&](int k) { f(l + k, three[k]); });
      }
    }
    for_each_link(f, l);
  }
  PHLEET_DEVICE const Real* weights_of(int l) const {
    return link_weights(t) + std::ptrdiff_t{l} * (t.shape.q * (t.shape.q + t.shape.m));
  }
  PHLEET_DEVICE auto a_of(int l) const { return t.load(weights_of(l), t.shape.q * t.shape.q); }
  PHLEET_DEVICE auto k_of(int l) const {
    return t.load(weights_of(l) + std::ptrdiff_t{t.shape.q} * t.shape.q, t.shape.q * t.shape.m);
  }

  template <class Rows, class Block>
  PHLEET_DEVICE void add_block(Rows& sum, const Link& link, Block a, Cells<Lane> x) const {
    if constexpr (is_fixed<decltype(T::Shape::q)> && T::Team::is_simd) {
      if (link.node == i && t.job.banded_own_blocks) {
        repeat(t.shape.q, [&](int r) {
          const int c = r % t.shape.m;
          sum.rows[r] += a(r, c) * x[c];
          sum.rows[r] += a(r, c + t.shape.m) * x[c + t.shape.m];
        });
        return;
      }
    }
    sum += a * x;
  }

  const T& t;
  int i;
  int begin;
  int end;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
