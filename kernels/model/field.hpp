// The closed loop ż = f(z) over all nodes, and its adjoint. In each round a node reads what its
// neighbours published in the round before, and writes only its own records.
#pragma once

#include "kernels/model/controller/deep_energy.hpp"
#include "kernels/model/controller/feedthrough.hpp"
#include "kernels/model/controller/interconnection.hpp"
#include "kernels/model/controller/link_gradient.hpp"
#include "kernels/model/controller/mlp.hpp"
#include "kernels/model/controller/shallow_energy.hpp"
#include "kernels/model/crowd/sensing.hpp"
#include "kernels/model/plant/plant.hpp"
#include "kernels/model/world/input_limit.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Calls use(senses) if bodies sense in this frame.
template <class T, class Lane, class Use>
PHLEET_DEVICE void with_senses(const T& t, const Frame<Lane>& f, Use&& use) {
  if constexpr (T::serves_crowds) {
    if (t.model.sensing.used && t.controls(f)) use(Senses<T>(t));
  }
}

// With fixed shapes, the adjoint reads signals only to learn the links.
template <class T, class Lane>
PHLEET_DEVICE void tape_signals(const T& t, const Frame<Lane>& f, int i) {
  if constexpr (T::shares_signals) {
    const int at = i * t.shape.signals;
    if (T::Shape::general || t.model.link_gradient_size > 0)
      copy(f.taped_signals + at, t.shape.signals, f.signals + at);
  }
}

template <bool Keep, class T, class Lane>
PHLEET_DEVICE void publish_signals(const T& t, int slice, const Frame<Lane>& f) {
  const auto publish_output = [&](int i) {
    if constexpr (Keep) t.look_ahead(f, i);
    with_plant(t, i, [&](const auto& plant) { plant.publish(f); });
  };
  const bool is_shallow = t.shape.law == Law::shallow_energy && t.controls(f);
  if constexpr (T::Shape::general && T::Team::unrolls_usual_sizes) {
    t.for_each_node(publish_output);
    t.sized([&](const auto& s) {
      if (is_shallow)
        t.for_each_node([&](int i) { ShallowEnergy(s, slice, i).template publish<Keep>(f, t.scratch()); });
    });
  } else {
    t.for_each_node([&](int i) {
      publish_output(i);
      if (is_shallow) ShallowEnergy(t, slice, i).template publish<Keep>(f, t.scratch());
    });
  }
  if constexpr (T::Shape::general) {
    if (t.shape.law == Law::deep_energy && t.controls(f)) {
      for_each_network_group(t, [&](int i, auto count) { DeepEnergy<T>(t, slice, i).spread(f, count, t.scratch()); });
      t.team.sync_neighbours();
      t.for_each_node([&](int i) { DeepEnergy<T>(t, slice, i).gather(t.xi(f.state, i), t.g(f, i)); });
    }
  }
  if constexpr (T::Shape::rough) {
    if (f.tick.index >= 0) t.for_each_node([&](int i) { Radio<T>(t, i).send(f); });
  }
  t.team.sync_neighbours();
}

// Node i's ξ̇, and the input that it applies.
template <bool Keep, class T, class Lane, class Rate, class Input>
PHLEET_DEVICE void control(const T& t, int slice, const Frame<Lane>& f, int i, Rate& xi_rate, Input& u,
                           Scratch<Lane> scratch) {
  if (t.controls(f)) {
    if constexpr (T::Shape::rough) {
      if (t.is_sampled()) Radio<T>(t, i).template receive<Keep>(f);
    }
    if (t.shape.law != Law::mlp) {
      t.sized([&](const auto& s) { Interconnection(s, i).respond(f, xi_rate, u); });
    } else if constexpr (T::Shape::general) {
      Mlp<T>(t, slice, i, scratch).input(f, u);
    }
    with_senses(t, f, [&](const auto& senses) { senses.add_force(i, u); });
    if constexpr (T::Shape::rough) {
      if (t.model.world.has_feedthrough) Feedthrough<T>(t, i).respond(f, u);
      limit_input(t, i, u);
    }
  }
  if constexpr (T::Shape::rough) {
    if (t.is_sampled()) Radio<T>(t, i).hold(f, xi_rate, u);
  }
}

// Calls use(i, ż_i, the applied input) for each node, which may overwrite that node's state.
// With Keep, the frame gets what pull_field needs.
template <bool Keep, class T, class Lane, class Use>
PHLEET_DEVICE void field(const T& t, int slice, const Frame<Lane>& f, Use&& use) {
  publish_signals<Keep>(t, slice, f);
  with_senses(t, f, [&](const auto& senses) { senses.sense(f); });
  t.for_each_node([&](int i) {
    Scratch<Lane> scratch = t.scratch();
    auto rate = scratch.take(t.shape.state);
    auto u = scratch.take(t.shape.m);
    control<Keep>(t, slice, f, i, rate, u, scratch);
    with_plant(t, i, [&](const auto& plant) { plant.rate(f, u, rate + t.shape.q); });
    t.for_each_term([&](const auto& term) { term.add_rate(t, f, i, rate + t.shape.q); });
    if constexpr (Keep) {
      copy(t.u(f, i), t.shape.m, u);
      t.fetch_frame(f.state + t.job.layout.frame_size + t.job.layout.state_size, i);  // the next stage writes these
      tape_signals(t, f, i);
    }
    use(i, rate, u);
  });
  t.team.sync_neighbours();
}

// The adjoints that pass through the networks, which takes more rounds. Leaves them in `spread`.
template <class T, class Lane>
PHLEET_DEVICE void spread_pulls(const T& t, int slice, const Frame<Lane>& f) {
  if (t.shape.law == Law::mlp) {
    t.for_each_node([&](int i) { Mlp<T>(t, slice, i, t.scratch()).spread_pull(f); });
  } else {
    t.for_each_node(
        [&](int i) { t.sized([&](const auto& s) { Interconnection(s, i).pull(f, t.g_pull(i), t.y_pull(i)); }); });
    t.team.sync_neighbours();
    for_each_network_group(t,
                           [&](int i, auto count) { DeepEnergy<T>(t, slice, i).spread_pull(f, count, t.scratch()); });
  }
  t.team.sync_neighbours();
}

// The adjoint of control(): node i's ξ̄ and ȳ, from all nodes' adjoints of ξ̇ and u.
template <class T, class Lane, class XiBar, class YBar>
PHLEET_DEVICE void pull_control(const T& t, int slice, const Frame<Lane>& f, int i, XiBar& xi_bar, YBar& y_bar,
                                Scratch<Lane> scratch) {
  if (!t.controls(f) || t.shape.law == Law::none) {
    repeat(t.shape.q, [&](int r) { xi_bar[r] = Lane{}; });
    repeat(t.shape.m, [&](int c) { y_bar[c] = Lane{}; });
    return;
  }
  t.sized([&](const auto& s) {
    if (t.runs(Task::loss)) LinkGradient(s).learn(f, i);
    if (t.shape.law != Law::shallow_energy) return;
    Scratch<Lane> rest = scratch;
    auto g_bar = rest.take(s.shape.q);
    Interconnection(s, i).pull(f, g_bar, y_bar);
    ShallowEnergy(s, slice, i).pull(f, g_bar, xi_bar, rest);
  });
  if constexpr (T::Shape::general) {
    if (t.shape.law == Law::mlp) {
      Mlp<T>(t, slice, i, scratch).gather_pull(f, y_bar);
    } else if (t.shape.law == Law::deep_energy) {
      DeepEnergy<T>(t, slice, i).gather(t.g_pull(i), xi_bar);
      copy(y_bar, t.shape.m, t.y_pull(i));
    }
  }
  if constexpr (T::Shape::rough) {
    if (!t.model.world.has_feedthrough) return;
    Feedthrough<T>(t, i).pull(y_bar);
    if (t.runs(Task::loss)) Feedthrough<T>(t, i).learn(f);
  }
}

// Calls use(i, z̄_i) with z̄ = (∂f/∂z)ᵀ a, where seed(i, out) writes a_i. The cost ½ effort ‖u‖²
// joins in, and a loss task adds to the weights' gradient. Returns this worker's part of ‖u‖².
template <class T, class Lane, class Seed, class Use>
PHLEET_DEVICE Lane pull_field(const T& t, int slice, const Frame<Lane>& f, Lane effort, Seed&& seed, Use&& use) {
  Lane squared_input{};
  t.for_each_node([&](int i) {
    const auto u = held(t.u(f, i), t.shape.m);
    seed(i, t.xi_pull(i));
    with_plant(t, i, [&](const auto& plant) { plant.pull_input(f, u, t.x_pull(i), effort); });
    if constexpr (T::Shape::rough) {
      if (t.is_sampled()) Radio<T>(t, i).pull_hold(f);
      if (t.controls(f)) pull_input_limit(t, i, u);
    }
    squared_input += dot<Lane>(t.shape.m, u, u);
  });
  t.team.sync_neighbours();

  if constexpr (T::Shape::general) {
    if ((t.shape.law == Law::deep_energy || t.shape.law == Law::mlp) && t.controls(f)) spread_pulls(t, slice, f);
  }
  with_senses(t, f, [&](const auto& senses) { senses.pull(f); });

  t.for_each_node([&](int i) {
    Scratch<Lane> scratch = t.scratch();
    t.look_ahead(f, i);
    t.fetch_frame(f.state + -t.job.layout.frame_size, i);  // the stage before is pulled next
    auto bar = scratch.take(t.shape.state);
    auto y_bar = scratch.take(t.shape.m);
    pull_control(t, slice, f, i, bar, y_bar, scratch);
    with_senses(t, f, [&](const auto& senses) { senses.pull_output(i, y_bar); });
    with_plant(t, i, [&](const auto& plant) { plant.pull_state(f, y_bar, bar + t.shape.q, scratch); });
    with_senses(t, f, [&](const auto& senses) { senses.pull_state(i, bar + t.shape.q); });
    t.for_each_term([&](const auto& term) { term.pull_state(t, f, i, bar + t.shape.q); });
    use(i, bar);
  });
  t.team.sync_neighbours();
  return squared_input;
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
