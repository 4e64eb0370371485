// The sizes of a node's blocks: known at compile time for the common fleets, else at run time.
//
// A node has one record in each of these arrays, of the length that the shape gives:
//   state    ξ | e
//   signals  g | y | ∇V (only where nodes may be coupled)
//   kept     u | tanh(Wξ + b) (only for a shallow energy)
//   pulls    the adjoints of ξ̇ | ẋ | u, and of g | y (only for a deep energy)
//   places   position | its change over the last sub-step | a bound on that change's length
#pragma once

#include "kernels/interface/model.hpp"
#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Point masses in D dimensions under the paper's controller: (n, m, q) = (2D, D, 2D).
template <int D>
struct FleetShape {
  static constexpr bool general = false;
  Fixed<2 * D> n;
  Fixed<D> m;
  Fixed<2 * D> q;
  Fixed<2 * D> width;
  Fixed<D> dimensions;
  Fixed<4 * D> state;
  Fixed<3 * D> signals;
  Fixed<3 * D> kept;
  Fixed<5 * D> pulls;
  Fixed<2 * D + 1> places;

  PHLEET_DEVICE explicit FleetShape(const Sizes&) {}
  PHLEET_DEVICE auto n_of(const Node&) const { return n; }
};

struct GeneralShape {
  static constexpr bool general = true;
  int n;
  int m;
  int q;
  int width;
  Fixed<max_dimensions> dimensions;  // those that a problem lacks stay 0
  int state;
  int signals;
  int kept;
  int pulls;
  Fixed<2 * max_dimensions + 1> places;

  PHLEET_DEVICE explicit GeneralShape(const Sizes& s)
      : n(s.n),
        m(s.m),
        q(s.q),
        width(s.width),
        state(q + n),
        signals(q + m + (s.mechanical ? 0 : n)),
        kept(m + (s.law == Law::shallow_energy ? width : 0)),
        pulls(q + n + m + (s.law == Law::deep_energy ? q + m : 0)) {}
  PHLEET_DEVICE static int n_of(const Node& node) { return node.n; }
};

// The D for which FleetShape<D> fits, or 0.
PHLEET_DEVICE int fleet_dimensions(const Sizes& s) {
  const bool fits = s.mechanical && s.law == Law::shallow_energy && s.q == s.n && s.width == s.n;
  return fits ? s.m : 0;
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
