// The excursion of an evaluation: the greatest *share* at the end of any sub-step. A share is the part of its bound
// that an error takes, or the value of a constraint.
#pragma once

#include "kernels/tasks/bend.hpp"
#include "kernels/tasks/stages.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Calls f(place) for the shares of this worker's nodes, and of the connections of which they are the first end.
template <class T, class F>
PHLEET_DEVICE void for_each_share(const T& t, F&& f) {
  const Sizes& sizes = t.model.sizes;
  t.for_each_node([&](int i) {
    const Node& node = t.model.nodes[i];
    repeat(node.shares, [&](int k) { f(i * sizes.node_shares + k); });
    repeat((node.connections.end - node.connections.begin) * sizes.connection_shares,
           [&](int k) { f(sizes.nodes * sizes.node_shares + node.connections.begin * sizes.connection_shares + k); });
  });
}

// Binds what Routine::watch and its adjoint have in common.
template <class T, class Lane>
PHLEET_DEVICE void bind_watch(Routines<T>& routines, Cells<Lane> state, Cells<Lane> shares, RealOf<Lane> time) {
  const T& t = routines.t;
  routines.bind(abi::Role::state, state);
  routines.bind(abi::Role::signals, t.hot + t.job.layout.objective_signals);
  routines.bind(abi::Role::shares, shares);
  routines.bind(abi::Role::connection_shares, shares + t.model.sizes.nodes * t.model.sizes.node_shares);
  routines.call.scalars[abi::Scalar::time] = time;
}

// Computes the shares of a state. The whole team calls this.
template <class T, class Lane>
PHLEET_OUTLINED void watch(const T& t, Cells<Lane> state, Cells<Lane> shares, RealOf<Lane> time) {
  Routines<T> routines(t);
  bind_watch(routines, state, shares, time);
  routines.template run<abi::Routine::watch>();
}

// Takes into this worker's accumulator the sub-step that led to the current state, or just that state if `substep` is
// 0. Within the sub-step, a share is taken to follow the parabola through its value at the middle of the bent path.
template <class T>
PHLEET_DEVICE void observe_excursion(const T& t, int substep) {
  using Lane = typename T::Lane;
  using Real = typename T::Real;
  using Row = EvaluationRow;
  const Cells<Lane> last_state = t.cold + t.job.layout.last_state;
  const Cells<Lane> shares = t.shares();
  const Cells<Lane> at_middle = shares + t.model.sizes.shares();
  const Cells<Lane> at_start = at_middle + t.model.sizes.shares();
  // f(node, entry, its value now, and in the last state)
  const auto for_each_entry = [&](auto&& f) {
    t.for_each_node([&](int i) {
      if (t.model.nodes[i].shares == 0 && t.model.sizes.connection_shares == 0) return;
      repeat(t.n_of(i), [&](int r) { f(i, r, t.e(t.current(), i)[r], t.e(last_state, i)[r]); });
    });
  };
  if (substep > 0) {
    with_bends(t, [&](auto bend_of) {
      for_each_entry([&](int i, int r, Lane now, Lane& last) {
        last = Real(0.5) * (last + now) + Real(0.25) * bend_of(i, r, now - last);
      });
    });
    watch(t, last_state, at_middle, time_at(t, substep - 1, 0.5));
  }
  watch(t, t.current(), shares, time_at(t, substep));
  for_each_entry([](int, int, Lane now, Lane& last) { last = now; });

  const Cells<Lane> accumulator = t.accumulator(t.team.worker());
  Lane excursion = accumulator[Row::excursion];
  Lane furthest = accumulator[Row::furthest];
  Lane ceiling = accumulator[Row::excursion_ceiling];
  Lane fault = accumulator[Row::fault];
  for_each_share(t, [&](int k) {
    const Lane now = shares[k];
    furthest = if_less(excursion, now, Lane(Real(k)), furthest);
    excursion = max(now, excursion);
    fault += Real(0) * now;  // a constraint that is no number must not pass for one that is kept
    if (substep > 0) {
      const Lane before = at_start[k];
      const Lane change = abs(now - before);
      Lane beyond = overshoot(Real(4) * at_middle[k] - Real(2) * (before + now), change);
      // What jumps at some time has its middle at one end, and is no parabola however short the sub-step.
      if (t.has(abi::Feature::time))
        beyond = if_less(abs(at_middle[k] - max(before, now)), Real(0.02) * change, Lane{}, beyond);
      ceiling = max(max(before, now) + beyond, ceiling);
    }
    at_start[k] = now;
  });
  accumulator[Row::excursion] = excursion;
  accumulator[Row::furthest] = furthest;
  accumulator[Row::excursion_ceiling] = ceiling;
  accumulator[Row::fault] = fault;
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
