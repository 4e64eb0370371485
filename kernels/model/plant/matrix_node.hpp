// A node that is given by its matrices and ridges, and the adjoint of each equation under it.
#pragma once

#include "kernels/numerics/activation.hpp"
#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
class MatrixNode {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  static constexpr PlantKind kind = PlantKind::matrices;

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
    with_sum<Lane>(
        n, [&](auto& sum) { sum += matrix(quadratic, n) * e; }, [&](int r, Lane qe) { v += Real(0.5) * e[r] * qe; });
    for_each_ridge(e, [&](const Ridge<Real>& ridge, const Real*, Lane along, const Curve<Lane>& phi) {
      v += ridge.gain * (phi.value - ridge.value_at_offset - ridge.slope_at_offset * along);
    });
    return v;
  }

  // ∇V = Qe + Σ gain · [φ′(aᵀe + c) − φ′(c)] a
  PHLEET_DEVICE void energy_gradient(Cells<Lane> e, Cells<Lane> out) const {
    assign<Lane>(out, n, [&](auto& sum) { sum += matrix(quadratic, n) * e; });
    for_each_ridge(e, [&](const Ridge<Real>& ridge, const Real* a, Lane, const Curve<Lane>& phi) {
      const Lane force = ridge.gain * (phi.slope - ridge.slope_at_offset);
      repeat(n, [&](int r) { out[r] += a[r] * force; });
    });
  }

  // y = G ∇V
  PHLEET_DEVICE void publish(const Frame<Lane>& f) const {
    const Cells<Lane> grad_v = t.grad_v(f, i);
    energy_gradient(t.e(f.state, i), grad_v);
    assign<Lane>(t.y(f, i), m, [&](auto& sum) { sum += matrix(ports, n) * grad_v; });
  }

  // ẋ = (Ω − R) ∇V + Gᵀu
  PHLEET_DEVICE void rate(const Frame<Lane>& f, Cells<Lane> u, Cells<Lane> x_rate) const {
    assign<Lane>(x_rate, n, [&](auto& sum) {
      sum += matrix(structure, n) * t.grad_v(f, i);
      sum += transposed(ports, m, n) * u;
    });
  }

  PHLEET_DEVICE void pull_input(Cells<Lane> u, Cells<Lane> x_pull, Lane effort) const {
    assign<Lane>(t.u_pull(i), m, [&](auto& sum) {
      sum += scaled(effort, u);
      sum += matrix(ports, n) * x_pull;
    });
  }

  // ē = ∇²V · [(Ω − R)ᵀ a + Gᵀȳ + what the terms add], with a the adjoint of ẋ.
  PHLEET_DEVICE void pull_state(const Frame<Lane>& f, Cells<Lane> y_bar, Cells<Lane> e_bar,
                                Scratch<Lane> scratch) const {
    const Cells<Lane> bar = scratch.take(n);
    assign<Lane>(bar, n, [&](auto& sum) {
      sum += transposed(structure, n, n) * t.x_pull(i);
      sum += transposed(ports, m, n) * y_bar;
    });
    t.for_each_term([&](const auto& term) { term.pull_gradient(t, f, i, bar); });
    assign<Lane>(e_bar, n, [&](auto& sum) { sum += matrix(quadratic, n) * bar; });
    for_each_ridge(t.e(f.state, i), [&](const Ridge<Real>& ridge, const Real* a, Lane, const Curve<Lane>& phi) {
      const Lane force = ridge.gain * phi.curvature * dot<Lane>(n, a, bar);
      repeat(n, [&](int r) { e_bar[r] += a[r] * force; });
    });
  }

 private:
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
