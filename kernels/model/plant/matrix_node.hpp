// A node that is given by its matrices and ridges, and the adjoint of each equation under it.
#pragma once

#include "kernels/numerics/activation.hpp"
#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
class MatrixNode {
  using Lane = typename T::Lane;
  using Real = typename T::Real;
  using Row = ConditionRow;

 public:
  PHLEET_DEVICE MatrixNode(const T& tile, int index)
      : t(tile),
        i(index),
        node(tile.model.nodes[index]),
        n(node.n),
        m(tile.shape.m),
        quadratic(tile.model.constants + node.matrices),
        structure(quadratic + std::ptrdiff_t{n} * n),
        ports(structure + std::ptrdiff_t{n} * n) {}

  // V = ½ eᵀQe + Σ gain · [φ(aᵀe + c) − φ(c) − φ′(c) aᵀe]
  PHLEET_DEVICE Lane energy(Cells<Lane> e) const {
    Lane v{};
    times_quadratic(e, [&](int r, Lane qe) { v += Real(0.5) * e[r] * qe; });
    for_each_ridge(e, [&](const Ridge<Real>& ridge, const Real*, Lane along, const Curve<Lane>& phi) {
      v += ridge.gain * t.varied(i, Row::ridges, phi.value - ridge.value_at_offset - ridge.slope_at_offset * along);
    });
    return v;
  }

  // ∇V = Qe + Σ gain · [φ′(aᵀe + c) − φ′(c)] a
  PHLEET_DEVICE void energy_gradient(Cells<Lane> e, Cells<Lane> out) const {
    times_quadratic(e, [&](int r, Lane qe) { out[r] = qe; });
    for_each_ridge(e, [&](const Ridge<Real>& ridge, const Real* a, Lane, const Curve<Lane>& phi) {
      const Lane force = ridge_force(ridge, phi);
      repeat(n, [&](int r) { out[r] += a[r] * force; });
    });
  }

  // y = G ∇V
  PHLEET_DEVICE void publish(const Frame<Lane>& f) const {
    const Cells<Lane> grad_v = t.grad_v(f, i);
    energy_gradient(t.e(f.state, i), grad_v);
    assign<Lane>(t.y(f, i), m, [&](auto& sum) { sum += matrix(ports, n) * grad_v; });
  }

  // ẋ = (Ω − R) ∇V + gain · Gᵀu + Eᵀw
  PHLEET_DEVICE void rate(const Frame<Lane>& f, Cells<Lane> u, Cells<Lane> x_rate) const {
    assign<Lane>(x_rate, n, [&](auto& sum) {
      sum += matrix(structure, n) * t.grad_v(f, i);
      if constexpr (T::Shape::rough) {
        sum += matrix(dissipation(), n) * scaled(less_dissipation(), t.grad_v(f, i));
        sum += transposed(ports, m, n) * scaled(t.conditions(i)[Row::input], u);
        sum += transposed(disturbance_ports(), node.disturbances, n) * (t.conditions(i) + Row::disturbance);
      } else {
        sum += transposed(ports, m, n) * u;
      }
    });
  }

  PHLEET_DEVICE void pull_input(const Frame<Lane>&, Cells<Lane> u, Cells<Lane> x_pull, Lane effort) const {
    assign<Lane>(t.u_pull(i), m, [&](auto& sum) {
      sum += scaled(effort, u);
      if constexpr (T::Shape::rough) {
        sum += matrix(ports, n) * scaled(t.conditions(i)[Row::input], x_pull);
      } else {
        sum += matrix(ports, n) * x_pull;
      }
    });
  }

  // ē = ∇²V · [(Ω − R)ᵀ a + Gᵀȳ + what the terms add], with a the adjoint of ẋ.
  PHLEET_DEVICE void pull_state(const Frame<Lane>& f, Cells<Lane> y_bar, Cells<Lane> e_bar,
                                Scratch<Lane> scratch) const {
    const Cells<Lane> bar = scratch.take(n);
    const Cells<Lane> e = t.e(f.state, i);
    assign<Lane>(bar, n, [&](auto& sum) {
      sum += transposed(structure, n, n) * t.x_pull(i);
      if constexpr (T::Shape::rough) sum += transposed(dissipation(), n, n) * scaled(less_dissipation(), t.x_pull(i));
      sum += transposed(ports, m, n) * y_bar;
    });
    t.for_each_term([&](const auto& term) { term.pull_gradient(t, f, i, bar); });
    times_quadratic(bar, [&](int r, Lane q_bar) { e_bar[r] = q_bar; });
    if constexpr (T::Shape::rough) {
      if (t.pulls_conditions()) pull_conditions(f, e_bar);
    }
    for_each_ridge(e, [&](const Ridge<Real>& ridge, const Real* a, Lane, const Curve<Lane>& phi) {
      const Lane along_bar = dot<Lane>(n, a, bar);
      const Lane force = t.varied(i, Row::ridges, ridge.gain * phi.curvature * along_bar);
      repeat(n, [&](int r) { e_bar[r] += a[r] * force; });
      if (t.pulls_conditions()) t.condition_pulls(i)[Row::ridges] += ridge_force(ridge, phi) * along_bar;
    });
  }

 private:
  PHLEET_DEVICE const Real* dissipation() const { return ports + std::ptrdiff_t{m} * n; }
  PHLEET_DEVICE const Real* disturbance_ports() const { return dissipation() + std::ptrdiff_t{n} * n; }
  // `structure` has all of the nominal R, so this share of it is given back.
  PHLEET_DEVICE Lane less_dissipation() const { return Real(1) - t.conditions(i)[Row::dissipation]; }
  // The Q of a point mass is diagonal, so it stays symmetric under two factors.
  PHLEET_DEVICE int row_of(int r) const { return r < node.momenta ? Row::upper : Row::lower; }

  // use(r, (Qx)_r)
  template <class Use>
  PHLEET_DEVICE void times_quadratic(Cells<Lane> x, Use&& use) const {
    with_sum<Lane>(
        n, [&](auto& sum) { sum += matrix(quadratic, n) * x; },
        [&](int r, Lane qx) { use(r, t.varied(i, row_of(r), qx)); });
  }

  PHLEET_DEVICE Lane ridge_force(const Ridge<Real>& ridge, const Curve<Lane>& phi) const {
    return t.varied(i, Row::ridges, ridge.gain * (phi.slope - ridge.slope_at_offset));
  }

  // A term that is linear in a coefficient gives its logarithm the term's value times its adjoint.
  // `e_bar` has only Q's part so far.
  PHLEET_DEVICE void pull_conditions(const Frame<Lane>& f, Cells<Lane> e_bar) const {
    const Cells<Lane> out = t.condition_pulls(i);
    const Cells<Lane> pull = t.x_pull(i);
    const auto row_times = [&](const Real* rows, int r, Cells<Lane> x) {
      return dot<Lane>(n, rows + std::ptrdiff_t{r} * n, x);
    };
    repeat(n, [&](int r) {
      out[row_of(r)] += t.e(f.state, i)[r] * e_bar[r];
      out[Row::dissipation] -= t.varied(i, Row::dissipation, pull[r] * row_times(dissipation(), r, t.grad_v(f, i)));
    });
    repeat(m, [&](int c) { out[Row::input] += t.varied(i, Row::input, t.u(f, i)[c] * row_times(ports, c, pull)); });
    repeat(node.disturbances, [&](int r) { out[Row::disturbance + r] += row_times(disturbance_ports(), r, pull); });
  }

  template <class F>
  PHLEET_DEVICE void for_each_ridge(Cells<Lane> e, F&& f) const {
    PHLEET_ROLLED
    for (int r = node.ridges.begin; r < node.ridges.end; ++r) {
      const Ridge<Real>& ridge = t.model.ridges[r];
      const Real* a = t.model.constants + ridge.direction;
      const Lane along = dot<Lane>(n, a, e);
      f(ridge, a, along, ridge_curve(ridge.shape, along + ridge.offset));
    }
  }

  const T& t;
  int i;
  const Node& node;
  int n;
  int m;
  const Real* quadratic;
  const Real* structure;
  const Real* ports;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
