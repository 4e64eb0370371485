// What the kernels know of a problem when they are compiled: the sizes of a node's blocks, and the
// kinds of plant that it may have. They are fixed for the common fleets, and else found at run time.
// Only the kernels of a Rough<> shape hold any code of model/world/, and only those of Rough<GeneralShape>
// any of model/crowd/ or of expressions.
//
// A node has one record in each of these arrays, of the length that the shape gives:
//   state    ξ | e
//   signals  g | y | ∇V (not for point masses)
//   kept     the applied input | tanh(Wξ + b) (only for a shallow energy)
//   pulls    the adjoints of ξ̇ | ẋ | u, and of g | y (only for a deep energy)
//   places   position | its change over the last sub-step | a bound on how far it was from there meanwhile
#pragma once

#include "kernels/interface/model.hpp"
#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
class PointMass;
template <class T>
class MatrixNode;
template <class T>
class ExpressionNode;
template <template <class> class... Kinds>
struct OneOf {};

// Point masses in D dimensions under the paper's controller: (n, m, q) = (2D, D, 2D).
template <int D>
struct FleetShape {
  using Plant = OneOf<PointMass>;
  static constexpr bool general = false;
  static constexpr bool rough = false;
  static constexpr int alignment = D % 2 == 0 ? 4 : 2;  // every block of weights starts at a multiple of it
  static constexpr Law law = Law::shallow_energy;
  Fixed<2 * D> n;
  Fixed<D> m;
  Fixed<D> p;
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
  using Plant = OneOf<PointMass, MatrixNode>;
  static constexpr bool general = true;
  static constexpr bool rough = false;
  Law law;
  int n;
  int m;
  int p;
  int q;
  int width;
  Fixed<max_dimensions> dimensions;  // those that a problem lacks stay 0
  int state;
  int signals;
  int kept;
  int pulls;
  Fixed<2 * max_dimensions + 1> places;
  int usual_ports;  // m if m ≤ 3 and q = 2m, which is also a shallow energy's width; else 0

  PHLEET_DEVICE explicit GeneralShape(const Sizes& s)
      : law(s.law),
        n(s.n),
        m(s.m),
        p(s.p),
        q(s.q),
        width(s.width),
        state(q + n),
        signals(q + m + (s.plant == PlantKind::point_masses ? 0 : n)),
        kept(m + (law == Law::shallow_energy ? width : 0)),
        pulls(q + n + m + (law == Law::deep_energy ? q + m : 0)),
        usual_ports(m <= 3 && q == 2 * m && (law != Law::shallow_energy || width == q) ? m : 0) {}
  PHLEET_DEVICE static int n_of(const Node& node) { return node.n; }
};

// A network's values, and three vectors for its adjoints.
PHLEET_DEVICE int network_footprint(int layer_memory, int widest) { return layer_memory + 3 * widest; }

// One narrow layer has too little work to keep a CPU busy, so it takes the networks of several nodes in step.
PHLEET_DEVICE int networks_at_once(const Sizes& sizes) { return sizes.widest <= 8 ? 4 : 1; }

// A run-time shape whose controller has turned out to have one of the usual sizes; see Tile::sized().
template <class General, int Q, int M>
struct Sized : General {
  Fixed<Q> q;
  Fixed<M> m;
  Fixed<Q> width;  // holds for a shallow energy only

  PHLEET_DEVICE explicit Sized(const General& shape) : General(shape) {}
};

template <class Smooth>
struct Rough : Smooth {
  using Plant =
      std::conditional_t<Smooth::general, OneOf<PointMass, ExpressionNode, MatrixNode>, typename Smooth::Plant>;
  static constexpr bool rough = true;
  PHLEET_DEVICE explicit Rough(const Sizes& sizes) : Smooth(sizes) {}
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
