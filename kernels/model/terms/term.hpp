// A term is an optional part of the model: one struct with its data, its equation and its adjoint.
// It derives from Term, and hides those members that it needs. docs/architecture.md adds one.
//
// In the hooks, `t` is the Tile, `f` the Frame and `i` a node. A hook writes only what belongs to its
// node. In an adjoint, t.x_pull(j) is the adjoint of any node's ẋ.
#pragma once

#include "kernels/interface/job.hpp"
#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels {

struct Term {
  // Without this, the fixed-shape kernels hold no trace of the term, and a problem that uses it gets run-time shapes.
  static constexpr bool in_fleet_kernels = false;
  // With this, only the kernels of rough shapes hold the term, and a problem that uses it gets those.
  static constexpr bool is_rough = false;
  // Point masses do not publish their ∇V, so a problem that uses such a term is computed by matrices.
  static constexpr bool reads_gradients = false;

  bool used = false;  // the term's reader sets it; until then, no hook is called

  // Adds to ẋ_i.
  template <class T, class Frame, class Rate>
  PHLEET_DEVICE void add_rate(const T& /*t*/, const Frame& /*f*/, int /*i*/, Rate&& /*x_rate*/) const {}
  // Its adjoints: in what it read of e_i, and of ∇V_i.
  template <class T, class Frame, class Bar>
  PHLEET_DEVICE void pull_state(const T& /*t*/, const Frame& /*f*/, int /*i*/, Bar&& /*e_bar*/) const {}
  template <class T, class Frame, class Bar>
  PHLEET_DEVICE void pull_gradient(const T& /*t*/, const Frame& /*f*/, int /*i*/, Bar&& /*gradient_bar*/) const {}
  // Calls f(j) for each other node whose values those three read for node i. Threads then know whom to wait for.
  template <class F>
  void for_each_node_read(int /*i*/, F&& /*f*/) const {}

  // Charges the state of a grid point: adds this worker's part to charges[a LossRow], and `weight` times the
  // derivative to λ. The whole team calls it.
  template <class T, class State, class Lane, class Charges>
  PHLEET_DEVICE void charge(const T& /*t*/, State /*state*/, Lane /*weight*/, Charges& /*charges*/) const {}
};

template <class Real, template <class> class... Each>
struct TermList : Each<Real>... {
  template <template <class> class One>
  One<Real>& get() {
    return *this;
  }

  template <template <class> class One>
  PHLEET_DEVICE const One<Real>& get() const {
    return *this;
  }

  template <bool General = true, bool Rough = true, class F>
  PHLEET_DEVICE void for_each_used(F&& f) const {
    (visit<General, Rough, Each<Real>>(f), ...);
  }

 private:
  template <bool General, bool Rough, class One, class F>
  PHLEET_DEVICE void visit(F&& f) const {
    if constexpr ((General || One::in_fleet_kernels) && (Rough || !One::is_rough)) {
      const One& term = *this;
      if (term.used) f(term);
    }
  }
};

}  // namespace phleet::kernels
