// What one node's controller makes of its neighbours' signals, and the adjoints of that.
#pragma once

#include "kernels/model/network.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// The linear part of a port-Hamiltonian controller, with A = J − Rc. Below, a is the adjoint of ξ̇.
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
      for_each_link([&](int l, const Link& link) {
        add_block(rate, link, matrix(a_of(l), t.shape.q), t.g(f, link.node));
        input -= transposed(k_of(link.back), t.shape.q, t.shape.m) * t.g(f, link.node);
        rate += matrix(k_of(l), t.shape.m) * t.y(f, link.node);
      });
    });
  }

  // ḡ_i = Σ_j A_jiᵀ a_j − K_ij ū_j,  ȳ_i = Σ_j K_jiᵀ a_j
  template <class GBar, class YBar>
  PHLEET_DEVICE void pull(GBar&& g_bar, YBar&& y_bar) const {
    assign_both<Lane>(g_bar, t.shape.q, y_bar, t.shape.m, [&](auto& g_sum, auto& y_sum) {
      for_each_link([&](int l, const Link& link) {
        add_block(g_sum, link, transposed(a_of(link.back), t.shape.q, t.shape.q), t.xi_pull(link.node));
        y_sum += transposed(k_of(link.back), t.shape.q, t.shape.m) * t.xi_pull(link.node);
        g_sum -= matrix(k_of(l), t.shape.m) * t.u_pull(link.node);
      });
    });
  }

  // K̄_ij = a_i y_jᵀ − g_i ū_jᵀ. J_ij gets a_i g_jᵀ − g_i a_jᵀ, and −Rc_ij gets a_i g_jᵀ + g_i a_jᵀ.
  PHLEET_DEVICE void learn(const Frame<Lane>& f) const {
    for_each_link([&](int, const Link& link) {
      const int j = link.node;
      add_outer(f, link.gain_gradient, t.shape.m, t.y(f, j), Real(-1), t.u_pull(j));
      add_outer(f, link.skew_gradient, t.shape.q, t.g(f, j), Real(-1), t.xi_pull(j));
      add_outer(f, link.symmetric_gradient, t.shape.q, t.g(f, j), Real(1), t.xi_pull(j));
    });
  }

 private:
  template <class F>
  PHLEET_DEVICE void for_each_link(F&& f) const {
    for (int l = begin; l < end; ++l) f(l, t.model.links[l]);
  }
  PHLEET_DEVICE const Real* a_of(int l) const {
    return t.job.links + std::ptrdiff_t{l} * (t.shape.q * (t.shape.q + t.shape.m));
  }
  PHLEET_DEVICE const Real* k_of(int l) const { return a_of(l) + std::ptrdiff_t{t.shape.q} * t.shape.q; }

  template <class Rows, class Block>
  PHLEET_DEVICE void add_block(Rows& sum, const Link& link, Block a, Cells<Lane> x) const {
    if constexpr (!T::Shape::general) {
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

  // gradient[at] += a_i signalᵀ + sign · g_i pullᵀ
  template <class Columns>
  PHLEET_DEVICE void add_outer(const Frame<Lane>& f, int at, Columns columns, Cells<Lane> signal, Real sign,
                               Cells<Lane> pull) const {
    if (at < 0) return;
    const Cells<Lane> a = t.xi_pull(i);
    const Cells<Lane> g = t.g(f, i);
    t.add_gradient(t.link_gradient + at, t.shape.q, columns,
                   [&](int r, int c) { return a[r] * signal[c] + sign * (g[r] * pull[c]); });
  }

  const T& t;
  int i;
  int begin;
  int end;
};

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
    net.backward(t.job.task == Task::loss && t.model.trains_layers);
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
