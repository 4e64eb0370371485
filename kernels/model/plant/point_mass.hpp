// A point mass: a short cut through its diagonal Q and R and its canonical Ω and G.
#pragma once

#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
class PointMass {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  static constexpr PlantKind kind = PlantKind::point_masses;

  PHLEET_DEVICE PointMass(const T& tile, int node)
      : t(tile), i(node), diagonal(tile.model.diagonals + std::ptrdiff_t{node} * 3 * tile.shape.m) {}

  // y = p / mass
  PHLEET_DEVICE void publish(const Frame<Lane>& f) const {
    set_ports(t.y(f, i), [&](int c) { return diagonal[c] * t.e(f.state, i)[c]; });
  }

  // ṗ = u − damping · y − stiffness · e_q,  q̇ = y
  template <class U, class Out>
  PHLEET_DEVICE void rate(const Frame<Lane>& f, const U& u, Out&& x_rate) const {
    const int d = t.shape.m;
    repeat(t.shape.m, [&](int c) {
      const Lane y = t.y(f, i)[c];
      x_rate[c] = u[c] - diagonal[2 * d + c] * y - diagonal[d + c] * t.e(f.state, i)[d + c];
      x_rate[d + c] = y;
    });
  }

  // ū = G · (adjoint of ẋ) + effort · u
  template <class U, class Pull>
  PHLEET_DEVICE void pull_input(const U& u, const Pull& x_pull, Lane effort) const {
    set_ports(t.u_pull(i), [&](int c) { return x_pull[c] + effort * u[c]; });
  }

  template <class YBar, class Out>
  PHLEET_DEVICE void pull_state(const Frame<Lane>&, const YBar& y_bar, Out&& e_bar, Scratch<Lane>) const {
    const int d = t.shape.m;
    const Cells<Lane> pull = t.x_pull(i);
    repeat(t.shape.m, [&](int c) {
      const Lane p_pull = pull[c];
      e_bar[c] = diagonal[c] * (y_bar[c] + pull[d + c] - diagonal[2 * d + c] * p_pull);
      e_bar[d + c] = -diagonal[d + c] * p_pull;
    });
  }

 private:
  // out[c] = entry(c), with all reads before the first write; see held().
  template <class Entry>
  PHLEET_DEVICE void set_ports(Cells<Lane> out, Entry&& entry) const {
    in_blocks(t.shape.m, [&](int first, auto count) {
      Vec<Lane, decltype(count)::value> values;
      repeat(count, [&](int c) { values[c] = entry(first + c); });
      copy(out + first, count, values);
    });
  }

  const T& t;
  int i;
  const Real* diagonal;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
