// The closed loop ż = f(z) over all nodes, and its adjoint. In each round a node reads what its
// neighbours published in the round before, and writes only its own records.
#pragma once

#include "kernels/model/controller/deep_energy.hpp"
#include "kernels/model/controller/interconnection.hpp"
#include "kernels/model/controller/mlp.hpp"
#include "kernels/model/controller/shallow_energy.hpp"
#include "kernels/model/plant/plant.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// With fixed shapes, the adjoint reads signals only to learn the links.
template <class T, class Lane>
PHLEET_DEVICE void tape_signals(const T& t, const Frame<Lane>& f, int i) {
  if constexpr (T::Team::has_shared_memory) {
    const int at = i * t.shape.signals;
    if (T::Shape::general || t.model.link_gradient_size > 0)
      copy(f.taped_signals + at, t.shape.signals, f.signals + at);
  }
}

template <bool Keep, class T, class Lane>
PHLEET_DEVICE void publish_signals(const T& t, int slice, const Frame<Lane>& f) {
  t.for_each_node([&](int i) {
    with_plant(t, i, [&](const auto& plant) { plant.publish(f); });
    if (t.shape.law == Law::shallow_energy) ShallowEnergy<T>(t, slice, i).template publish<Keep>(f, t.scratch());
  });
  if constexpr (T::Shape::general) {
    if (t.shape.law == Law::deep_energy) {
      t.for_each_node([&](int i) { DeepEnergy<T>(t, slice, i).spread(f, t.scratch()); });
      t.team.sync();
      t.for_each_node([&](int i) { DeepEnergy<T>(t, slice, i).gather(t.xi(f.state, i), t.g(f, i)); });
    }
  }
  t.team.sync();
}

// Calls use(i, ż_i, u_i) for each node, which may overwrite that node's state.
// With Keep, the frame gets what pull_field needs.
template <bool Keep, class T, class Lane, class Use>
PHLEET_DEVICE void field(const T& t, int slice, const Frame<Lane>& f, Use&& use) {
  publish_signals<Keep>(t, slice, f);
  t.for_each_node([&](int i) {
    Scratch<Lane> scratch = t.scratch();
    auto rate = scratch.take(t.shape.state);
    auto u = scratch.take(t.shape.m);
    if (t.shape.law != Law::mlp) {
      Interconnection<T>(t, i).respond(f, rate, u);
    } else if constexpr (T::Shape::general) {
      Mlp<T>(t, slice, i, scratch).input(f, u);
    }
    with_plant(t, i, [&](const auto& plant) { plant.rate(f, u, rate + t.shape.q); });
    t.for_each_term([&](const auto& term) { term.add_rate(t, f, i, rate + t.shape.q); });
    if constexpr (Keep) {
      copy(t.u(f, i), t.shape.m, u);
      tape_signals(t, f, i);
    }
    use(i, rate, u);
  });
  t.team.sync();
}

// The adjoints that pass through the networks, which takes more rounds. Leaves them in `spread`.
template <class T, class Lane>
PHLEET_DEVICE void spread_pulls(const T& t, int slice, const Frame<Lane>& f) {
  if (t.shape.law == Law::mlp) {
    t.for_each_node([&](int i) { Mlp<T>(t, slice, i, t.scratch()).spread_pull(f); });
  } else {
    t.for_each_node([&](int i) { Interconnection<T>(t, i).pull(t.g_pull(i), t.y_pull(i)); });
    t.team.sync();
    t.for_each_node([&](int i) { DeepEnergy<T>(t, slice, i).spread_pull(f, t.scratch()); });
  }
  t.team.sync();
}

// Calls use(i, z̄_i) with z̄ = (∂f/∂z)ᵀ a, where seed(i, out) writes a_i. The cost ½ effort ‖u‖²
// joins in, and a loss task adds to the weights' gradient. Returns this worker's part of ‖u‖².
template <class T, class Lane, class Seed, class Use>
PHLEET_DEVICE Lane pull_field(const T& t, int slice, const Frame<Lane>& f, Lane effort, Seed&& seed, Use&& use) {
  Lane squared_input{};
  t.for_each_node([&](int i) {
    const auto u = held(t.u(f, i), t.shape.m);
    seed(i, t.xi_pull(i));
    with_plant(t, i, [&](const auto& plant) { plant.pull_input(u, t.x_pull(i), effort); });
    squared_input += dot<Lane>(t.shape.m, u, u);
  });
  t.team.sync();

  if constexpr (T::Shape::general) {
    if (t.shape.law == Law::deep_energy || t.shape.law == Law::mlp) spread_pulls(t, slice, f);
  }

  t.for_each_node([&](int i) {
    Scratch<Lane> scratch = t.scratch();
    auto bar = scratch.take(t.shape.state);
    auto y_bar = scratch.take(t.shape.m);
    if (t.runs(Task::loss)) Interconnection<T>(t, i).learn(f);
    if (t.shape.law == Law::shallow_energy) {
      auto g_bar = scratch.take(t.shape.q);
      Interconnection<T>(t, i).pull(g_bar, y_bar);
      ShallowEnergy<T>(t, slice, i).pull(f, g_bar, bar, scratch);
    } else if constexpr (T::Shape::general) {
      if (t.shape.law == Law::deep_energy) DeepEnergy<T>(t, slice, i).gather(t.g_pull(i), bar);
      assign<Lane>(y_bar, t.shape.m, [&](auto& sum) {
        if (t.shape.law == Law::deep_energy) sum += t.y_pull(i);
        if (t.shape.law == Law::mlp) add_spread(t, i, t.shape.m, sum);
      });
    }
    with_plant(t, i, [&](const auto& plant) { plant.pull_state(f, y_bar, bar + t.shape.q, scratch); });
    t.for_each_term([&](const auto& term) { term.pull_state(t, f, i, bar + t.shape.q); });
    use(i, bar);
  });
  t.team.sync();
  return squared_input;
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
