// The gradient in the blocks of interconnection.hpp, where a is the adjoint of ξ̇.
//
// A CPU's sum over the samples costs more than the products in it. Links are the same at all times, so where the layout
// has a `link_group`, the products of that many sub-steps are added up first.
#pragma once

#include "kernels/model/world/radio.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
class LinkGradient {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  PHLEET_DEVICE explicit LinkGradient(const T& tile) : t(tile) {}

  static constexpr bool can_group = T::Team::is_simd && is_fixed<decltype(T::Shape::q)>;

  // Node i's part in the stage that is being pulled, unless that belongs to a group.
  PHLEET_DEVICE void learn(const Frame<Lane>& f, int i) const {
    const Range links = links_of(i);
    if (t.model.link_gradient_size == 0 || (can_group && t.job.layout.link_group > 0)) return;
    learn_node(i, links, Fixed<1>{}, [&](int) { return LiveStage{t, f}; });
  }

  // Keeps the adjoints of the stage that has been pulled, which is the k-th of its group.
  void keep_pulls(int k) const {
    const KeptStage stage{t, kept_pulls(k), {}};
    t.for_each_node([&](int i) {
      copy(stage.a(i), t.shape.q, t.xi_pull(i));
      copy(stage.u_bar(i), t.shape.m, t.u_pull(i));
    });
  }

  // All nodes' parts in a group of so many stages. `signals` are those of its first, on the tape.
  void learn_group(Cells<Lane> signals, int stages) const {
    const std::ptrdiff_t frame_size = t.job.layout.frame_size;
    t.for_each_node([&](int i) {
      learn_node(i, links_of(i), stages, [&](int k) { return KeptStage{t, kept_pulls(k), signals + k * frame_size}; });
    });
  }

 private:
  // Where a stage has its adjoints, and the signals of node j as link l heard them.
  struct LiveStage {
    const T& t;
    const Frame<Lane>& f;
    PHLEET_DEVICE Cells<Lane> a(int j) const { return t.xi_pull(j); }
    PHLEET_DEVICE Cells<Lane> u_bar(int j) const { return t.u_pull(j); }
    PHLEET_DEVICE Cells<Lane> g(int l, int j) const { return heard<true>(t, f, l, j); }
  };
  struct KeptStage {
    const T& t;
    Cells<Lane> pulls;
    Cells<Lane> signals;
    Cells<Lane> a(int j) const { return pulls + std::ptrdiff_t{j} * (t.shape.q + t.shape.m); }
    Cells<Lane> u_bar(int j) const { return a(j) + t.shape.q; }
    Cells<Lane> g(int, int j) const { return signals + std::ptrdiff_t{j} * t.shape.signals; }
  };

  PHLEET_DEVICE Range links_of(int i) const { return {t.model.first_link[i], t.model.first_link[i + 1]}; }
  Cells<Lane> kept_pulls(int k) const {
    return t.hot + (t.job.layout.group_pulls + std::ptrdiff_t{k} * t.model.sizes.nodes * (t.shape.q + t.shape.m));
  }

  // K̄_ij = a_i y_jᵀ − g_i ū_jᵀ. With P = a_i g_jᵀ and Q = g_i a_jᵀ, J_ij gets P − Q, and −Rc_ij gets P + Q.
  template <class Count, class Stage>
  PHLEET_DEVICE void learn_node(int i, Range links, Count stages, Stage&& stage) const {
    PHLEET_ROLLED
    for (int l = links.begin; l < links.end; ++l) {
      const Link& link = t.model.links[l];
      const int j = link.node;
      if (link.gain_gradient >= 0) {
        t.add_products(t.link_gradient + link.gain_gradient, t.shape.q, t.shape.m, stages, [&](int k) {
          const auto s = stage(k);
          return Outers<Lane>{{s.a(i), s.g(l, j) + t.shape.q}, Real(-1), {s.g(link.back, i), s.u_bar(j)}};
        });
      }
      if constexpr (T::Team::is_simd) {
        if (link.skew_gradient >= 0 && link.symmetric_gradient >= 0) {
          learn_halves(i, l, stages, stage);
          continue;
        }
      }
      if (link.skew_gradient >= 0) learn_block(link.skew_gradient, Real(-1), i, l, stages, stage);
      if (link.symmetric_gradient >= 0) learn_block(link.symmetric_gradient, Real(1), i, l, stages, stage);
    }
  }

  // Either node of a pair may learn its block, which is that of the link from the first to the second.
  template <class Count, class Stage>
  PHLEET_DEVICE void learn_block(int at, Real sign, int i, int l, Count stages, Stage&& stage) const {
    const Link& link = t.model.links[l];
    const int j = link.node;
    const int first = i < j ? i : j;
    const int second = i < j ? j : i;
    t.add_products(t.link_gradient + at, t.shape.q, t.shape.q, stages, [&](int k) {
      const auto s = stage(k);
      return Outers<Lane>{
          {s.a(first), s.g(i < j ? l : link.back, second)}, sign, {s.g(i < j ? link.back : l, first), s.a(second)}};
    });
  }

  // Where both are wanted, a CPU sums P and Qᵀ in their places, which is half the work, and for j = i only P = Qᵀ. Its
  // back end then joins them.
  template <class Count, class Stage>
  void learn_halves(int i, int l, Count stages, Stage&& stage) const {
    const Link& link = t.model.links[l];
    const int j = link.node;
    repeat(j == i ? 1 : 2, [&](int half) {
      const int left = (half == 0) == (i <= j) ? i : j;
      Real* const to = t.link_gradient + (half == 0 ? link.skew_gradient : link.symmetric_gradient);
      t.add_products(to, t.shape.q, t.shape.q, stages, [&](int k) {
        const auto s = stage(k);
        return Outer<Lane>{s.a(left), s.g(left == i ? l : link.back, i + j - left)};
      });
    });
  }

  const T& t;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
