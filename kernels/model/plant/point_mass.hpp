// A point mass: a short cut through its diagonal Q and R and its canonical Ω and G.
#pragma once

#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
class PointMass {
  using Lane = typename T::Lane;
  using Real = typename T::Real;
  using Row = ConditionRow;

 public:
  PHLEET_DEVICE static bool is_kind_of(const T& t, int) { return t.model.sizes.plant == PlantKind::point_masses; }

  PHLEET_DEVICE PointMass(const T& tile, int node)
      : t(tile), i(node), diagonal(tile.model.diagonals + std::ptrdiff_t{node} * 3 * tile.shape.m) {}

  // y = p / mass
  PHLEET_DEVICE void publish(const Frame<Lane>& f) const {
    set_ports(t.y(f, i), [&](int c) { return inverse_mass(c) * t.e(f.state, i)[c]; });
  }

  // ṗ = gain · u + w − damping · y − stiffness · e_q,  q̇ = y
  template <class U, class Out>
  PHLEET_DEVICE void rate(const Frame<Lane>& f, const U& u, Out&& x_rate) const {
    const int d = t.shape.m;
    repeat(t.shape.m, [&](int c) {
      const Lane y = t.y(f, i)[c];
      Lane force = t.varied(i, Row::input, u[c]);
      if constexpr (T::Shape::rough) force += t.conditions(i)[Row::disturbance + c];
      x_rate[c] = force - damping(c) * y - stiffness(c) * t.e(f.state, i)[d + c];
      x_rate[d + c] = y;
    });
  }

  // ū = gain · G · (adjoint of ẋ) + effort · u
  template <class U, class Pull>
  PHLEET_DEVICE void pull_input(const Frame<Lane>&, const U& u, const Pull& x_pull, Lane effort) const {
    set_ports(t.u_pull(i), [&](int c) { return t.varied(i, Row::input, x_pull[c]) + effort * u[c]; });
  }

  template <class YBar, class Out>
  PHLEET_DEVICE void pull_state(const Frame<Lane>& f, const YBar& y_bar, Out&& e_bar, Scratch<Lane>) const {
    const int d = t.shape.m;
    const Cells<Lane> pull = t.x_pull(i);
    repeat(t.shape.m, [&](int c) {
      const Lane p_pull = pull[c];
      e_bar[c] = inverse_mass(c) * (y_bar[c] + pull[d + c] - damping(c) * p_pull);
      e_bar[d + c] = -stiffness(c) * p_pull;
    });
    if constexpr (T::Shape::rough) {
      if (t.pulls_conditions()) pull_conditions(f, e_bar);
    }
  }

 private:
  // A plain number, unless it varies from sample to sample.
  PHLEET_DEVICE auto coefficient(int entry, int row) const {
    if constexpr (T::Shape::rough) {
      return diagonal[entry] * t.conditions(i)[row];
    } else {
      return diagonal[entry];
    }
  }
  PHLEET_DEVICE auto inverse_mass(int c) const { return coefficient(c, Row::upper); }
  PHLEET_DEVICE auto stiffness(int c) const { return coefficient(t.shape.m + c, Row::lower); }
  PHLEET_DEVICE auto damping(int c) const { return coefficient(2 * t.shape.m + c, Row::dissipation); }

  // A term that is linear in a coefficient gives its logarithm the term's value times its adjoint.
  template <class Bar>
  PHLEET_DEVICE void pull_conditions(const Frame<Lane>& f, const Bar& e_bar) const {
    const int d = t.shape.m;
    const Cells<Lane> out = t.condition_pulls(i);
    const Cells<Lane> e = t.e(f.state, i);
    repeat(t.shape.m, [&](int c) {
      const Lane p_pull = t.x_pull(i)[c];
      out[Row::upper] += e[c] * e_bar[c];
      out[Row::lower] += e[d + c] * e_bar[d + c];
      out[Row::dissipation] -= damping(c) * t.y(f, i)[c] * p_pull;
      out[Row::input] += t.varied(i, Row::input, t.u(f, i)[c]) * p_pull;
      out[Row::disturbance + c] += p_pull;
    });
  }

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
