// The part of a port-Hamiltonian controller that acts at once: u_i −= F_i F_iᵀ y_i.
#pragma once

#include "kernels/model/world/radio.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Each node's F Fᵀ follows the links' weights.
template <class T>
class Feedthrough {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  PHLEET_DEVICE Feedthrough(const T& tile, int node) : t(tile), i(node) {}

  template <class Input>
  PHLEET_DEVICE void respond(const Frame<Lane>& f, Input&& u) const {
    subtract(u, output<false>(f));
  }

  // ȳ −= F Fᵀ ū
  template <class YBar>
  PHLEET_DEVICE void pull(YBar&& y_bar) const {
    subtract(y_bar, t.u_pull(i));
  }

  // −F Fᵀ gets ū yᵀ + y ūᵀ.
  PHLEET_DEVICE void learn(const Frame<Lane>& f) const {
    const int at = t.model.world.feedthrough_gradient;
    if (at < 0) return;
    const Cells<Lane> y = output<true>(f);
    const Outers<Lane> both{{t.u_pull(i), y}, Real(1), {y, t.u_pull(i)}};
    t.add_products(t.link_gradient + (at + i * (t.shape.m * t.shape.m)), t.shape.m, t.shape.m, Fixed<1>{},
                   [&](int) { return both; });
  }

 private:
  // The node's own, as it has measured it.
  template <bool Taped>
  PHLEET_DEVICE Cells<Lane> output(const Frame<Lane>& f) const {
    int l = t.model.first_link[i];
    PHLEET_ROLLED
    while (t.is_sampled() && t.model.links[l].node != i) ++l;
    return heard<Taped>(t, f, l, i) + t.shape.q;
  }

  template <class Out>
  PHLEET_DEVICE void subtract(Out&& out, Cells<Lane> x) const {
    const std::ptrdiff_t blocks = std::ptrdiff_t{t.model.sizes.links} * (t.shape.q * (t.shape.q + t.shape.m));
    const Real* square = t.links + blocks + i * (t.shape.m * t.shape.m);
    assign<Lane>(out, t.shape.m, [&](auto& sum) {
      sum.start_from(out);
      sum -= matrix(square, t.shape.m) * x;
    });
  }

  const T& t;
  int i;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
