// One node of the plant, and the adjoint of each equation under it. A bar marks an adjoint.
// Point masses take a short cut through their diagonal Q and R and their canonical Ω and G.
#pragma once

#include "kernels/numerics/activation.hpp"
#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
class PointMass {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  PHLEET_DEVICE PointMass(const T& tile, int node)
      : t(tile), i(node), diagonal(tile.model.diagonals + std::ptrdiff_t{node} * 3 * tile.shape.m) {}

  // y = p / mass
  PHLEET_DEVICE void publish(const Frame<Lane>& f) const {
    repeat(t.shape.m, [&](int c) { t.y(f, i)[c] = diagonal[c] * t.e(f.state, i)[c]; });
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
  template <class Pull>
  PHLEET_DEVICE void pull_input(const Frame<Lane>& f, const Pull& x_pull, Lane effort) const {
    repeat(t.shape.m, [&](int c) { t.u_pull(i)[c] = x_pull[c] + effort * t.u(f, i)[c]; });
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
  const T& t;
  int i;
  const Real* diagonal;
};

template <class T>
class GeneralNode {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  PHLEET_DEVICE GeneralNode(const T& tile, int index)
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

  // ẋ = (Ω − R) ∇V_i + Σ C_ij ∇V_j + Gᵀu
  PHLEET_DEVICE void rate(const Frame<Lane>& f, Cells<Lane> u, Cells<Lane> x_rate) const {
    assign<Lane>(x_rate, n, [&](auto& sum) {
      sum += matrix(structure, n) * t.grad_v(f, i);
      sum += transposed(ports, m, n) * u;
      for_each_coupling([&](int j, auto c_ij) { sum += c_ij * t.grad_v(f, j); });
    });
  }

  PHLEET_DEVICE void pull_input(const Frame<Lane>& f, Cells<Lane> x_pull, Lane effort) const {
    assign<Lane>(t.u_pull(i), m, [&](auto& sum) {
      sum += scaled(effort, t.u(f, i));
      sum += matrix(ports, n) * x_pull;
    });
  }

  // ē = ∇²V · [(Ω − R)ᵀ a_i − Σ C_ij a_j + Gᵀȳ], with a the adjoint of ẋ, as C_jiᵀ = −C_ij.
  PHLEET_DEVICE void pull_state(const Frame<Lane>& f, Cells<Lane> y_bar, Cells<Lane> e_bar,
                                Scratch<Lane> scratch) const {
    const Cells<Lane> bar = scratch.take(n);
    assign<Lane>(bar, n, [&](auto& sum) {
      sum += transposed(structure, n, n) * t.x_pull(i);
      sum += transposed(ports, m, n) * y_bar;
      for_each_coupling([&](int j, auto c_ij) { sum -= c_ij * t.x_pull(j); });
    });
    assign<Lane>(e_bar, n, [&](auto& sum) { sum += matrix(quadratic, n) * bar; });
    for_each_ridge(t.e(f.state, i), [&](const Ridge<Real>& ridge, const Real* a, Lane, const Curve<Lane>& phi) {
      const Lane force = ridge.gain * phi.curvature * dot<Lane>(n, a, bar);
      repeat(n, [&](int r) { e_bar[r] += a[r] * force; });
    });
  }

 private:
  template <class F>
  PHLEET_DEVICE void for_each_ridge(Cells<Lane> e, F&& f) const {
    for (int r = node.ridges.begin; r < node.ridges.end; ++r) {
      const Ridge<Real>& ridge = t.model.ridges[r];
      const Real* a = t.model.constants + ridge.direction;
      const Lane along = dot<Lane>(n, a, e);
      f(ridge, a, along, ridge_curve(ridge.shape, along + ridge.offset));
    }
  }

  template <class F>
  PHLEET_DEVICE void for_each_coupling(F&& f) const {
    for (int c = node.couplings.begin; c < node.couplings.end; ++c) {
      const Coupling& coupling = t.model.couplings[c];
      f(coupling.node, matrix(t.model.constants + coupling.block, t.n_of(coupling.node)));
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

template <class T, class F>
PHLEET_DEVICE void with_plant(const T& t, int i, F&& f) {
  if constexpr (T::Shape::general) {
    if (!t.model.sizes.mechanical) {
      f(GeneralNode<T>(t, i));
      return;
    }
  }
  f(PointMass<T>(t, i));
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
