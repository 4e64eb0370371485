// The closed loop ż = f(z) over all nodes, and its adjoint. In each round a node reads what its
// neighbours published in the round before, and writes only its own records.
#pragma once

#include "kernels/model/controller.hpp"
#include "kernels/model/energy.hpp"
#include "kernels/model/plant.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
PHLEET_DEVICE Law law_of(const T& t) {
  return T::Shape::general ? t.model.sizes.law : Law::shallow_energy;
}

// Copies node i's signals between the tape and the place where neighbours read them.
template <class T, class Lane>
PHLEET_DEVICE void move_signals(const T& t, int i, Cells<Lane> to, Cells<Lane> from) {
  if constexpr (!T::Team::serial) {
    const int at = i * t.shape.signals;
    copy(to + at, t.shape.signals, from + at);
  }
}

template <bool Keep, class T, class Lane>
PHLEET_DEVICE void publish_signals(const T& t, int slice, const Frame<Lane>& f) {
  t.for_each_node([&](int i) {
    with_plant(t, i, [&](const auto& plant) { plant.publish(f); });
    if (law_of(t) == Law::shallow_energy) ShallowEnergy<T>(t, slice, i).template publish<Keep>(f, t.scratch());
  });
  if constexpr (T::Shape::general) {
    if (law_of(t) == Law::deep_energy) {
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
    if (law_of(t) != Law::mlp) {
      Interconnection<T>(t, i).respond(f, rate, u);
    } else if constexpr (T::Shape::general) {
      Mlp<T>(t, slice, i, scratch).input(f, u);
    }
    with_plant(t, i, [&](const auto& plant) { plant.rate(f, u, rate + t.shape.q); });
    if constexpr (Keep) {
      copy(t.u(f, i), t.shape.m, u);
      move_signals(t, i, f.taped_signals, f.signals);
    }
    use(i, rate, u);
  });
  t.team.sync();
}

// The adjoints that pass through the networks, which takes more rounds. Leaves them in `spread`.
template <class T, class Lane>
PHLEET_DEVICE void spread_pulls(const T& t, int slice, const Frame<Lane>& f) {
  if (law_of(t) == Law::mlp) {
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
    move_signals(t, i, f.signals, f.taped_signals);
    squared_input += dot<Lane>(t.shape.m, t.u(f, i), t.u(f, i));
    seed(i, t.xi_pull(i));
    with_plant(t, i, [&](const auto& plant) { plant.pull_input(f, t.x_pull(i), effort); });
  });
  t.team.sync();

  if constexpr (T::Shape::general) {
    if (law_of(t) == Law::deep_energy || law_of(t) == Law::mlp) spread_pulls(t, slice, f);
  }

  t.for_each_node([&](int i) {
    Scratch<Lane> scratch = t.scratch();
    auto bar = scratch.take(t.shape.state);
    auto y_bar = scratch.take(t.shape.m);
    if (t.job.task == Task::loss) Interconnection<T>(t, i).learn(f);
    if (law_of(t) == Law::shallow_energy) {
      auto g_bar = scratch.take(t.shape.q);
      Interconnection<T>(t, i).pull(g_bar, y_bar);
      ShallowEnergy<T>(t, slice, i).pull(f, g_bar, bar, scratch);
    } else if constexpr (T::Shape::general) {
      if (law_of(t) == Law::deep_energy) DeepEnergy<T>(t, slice, i).gather(t.g_pull(i), bar);
      assign<Lane>(y_bar, t.shape.m, [&](auto& sum) {
        if (law_of(t) == Law::deep_energy) sum += t.y_pull(i);
        if (law_of(t) == Law::mlp) add_spread(t, i, t.shape.m, sum);
      });
    }
    with_plant(t, i, [&](const auto& plant) { plant.pull_state(f, y_bar, bar + t.shape.q, scratch); });
    use(i, bar);
  });
  t.team.sync();
  return squared_input;
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
