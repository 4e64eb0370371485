// What the kernels know of a problem's sizes when they are compiled. A size is either Fixed<N> or an int.
// A GPU's compiled kernel has a shape of its own, with all of these fixed.
#pragma once

#include "kernels/interface/model.hpp"
#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// For any problem whose positions have up to D coordinates. Those that it lacks stay 0.
template <int D>
struct AnyShape {
  static constexpr bool serves_crowds = D == max_dimensions;
  int q;
  int n;
  int m;
  int r;
  int p;
  int held;
  int inner;
  int state;  // q + n + inner
  int features;
  Fixed<D> dimensions;

  template <class Real>
  PHLEET_DEVICE AnyShape(const Sizes& s, const abi::Loop<Real>& loop)
      : q(s.q),
        n(s.n),
        m(s.m),
        r(s.r),
        p(s.p),
        held(s.held),
        inner(s.inner),
        state(q + n + inner),
        features(loop.features) {}

  PHLEET_DEVICE static int n_of(const Node& node) { return node.n; }
  PHLEET_DEVICE static int position_of(const Node& node, int c) { return node.position[c]; }
};

// With `Uniform`, all nodes have N states, and their positions begin at that of the number `Position`; −1 for none.
template <int Q, int N, int M, int R, int P, int Held, int Inner, int Features, int D, bool Uniform, int Position>
struct FixedShape {
  static constexpr bool serves_crowds = (Features & abi::Feature::crowd) != 0;
  Fixed<Q> q;
  Fixed<N> n;
  Fixed<M> m;
  Fixed<R> r;
  Fixed<P> p;
  Fixed<Held> held;
  Fixed<Inner> inner;
  Fixed<Q + N + Inner> state;
  Fixed<Features> features;
  Fixed<serves_crowds ? max_dimensions : D> dimensions;

  template <class Real>
  PHLEET_DEVICE FixedShape(const Sizes&, const abi::Loop<Real>&) {}

  PHLEET_DEVICE static auto n_of(const Node& node) {
    if constexpr (Uniform) {
      return Fixed<N>{};
    } else {
      return node.n;
    }
  }
  PHLEET_DEVICE static int position_of(const Node& node, int c) {
    return !Uniform ? node.position[c] : Position >= 0 && c < D ? Position + c : -1;
  }
};

// A body's *place* is its position, the change of that over the last sub-step, and a bound on how far it was from there
// meanwhile.
constexpr int place_size(int dimensions) { return 2 * dimensions + 1; }

}  // namespace phleet::kernels::inline PHLEET_TARGET
