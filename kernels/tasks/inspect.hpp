// The tasks that run no horizon.
#pragma once

#include "kernels/model/field.hpp"
#include "kernels/model/world/conditions.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Task::probe: the field, the inputs and the total energy at each record.
template <class T>
PHLEET_DEVICE void probe(const T& t) {
  using Lane = typename T::Lane;
  const auto& job = t.job;
  const int state_size = job.layout.state_size;
  const int input_size = t.model.sizes.nodes * t.shape.m;
  for (int record = 0; record < job.records; ++record) {
    const int step = record + 1 < job.records ? record * job.record_every : job.steps;
    const int slice = t.step(step).slice;
    const Cells<Lane> state = t.input + std::ptrdiff_t{record} * t.record_size();
    const Cells<Lane> out = t.output + std::ptrdiff_t{record} * (state_size + input_size + 2);
    const Frame<Lane> f{state, {}, t.live_signals(), {}, tick_at(t, step * job.scheme.substeps)};
    Conditions<T>(t).enter_step(step, false);
    recall(t, state, true);
    field<false>(t, slice, f, [&](int i, Cells<Lane> rate, Cells<Lane> u) {
      copy(t.xi(out, i), t.state_size_of(i), rate);
      copy(out + state_size + std::ptrdiff_t{i} * t.shape.m, t.shape.m, u);
    });

    Lane energy{};
    Lane power{};
    t.for_each_node([&](int i) {
      const bool is_published = t.model.sizes.plant != PlantKind::point_masses;
      const Cells<Lane> grad_v = t.team.base(is_published ? t.grad_v(f, i) : t.scratch().take(t.shape.n));
      if (!is_published) MatrixNode<T>(t, i).energy_gradient(t.e(state, i), grad_v);
      power += dot<Lane>(t.n_of(i), grad_v, t.e(out, i)) + dot<Lane>(t.shape.q, t.g(f, i), t.xi(out, i));
      with_plant(OneOf<ExpressionNode, MatrixNode>{}, t, i,
                 [&](const auto& plant) { energy += plant.energy(t.e(state, i)); });
      if (t.shape.q > 0) energy += DeepEnergy<T>(t, slice, i).value(state, t.scratch());
    });
    with_senses(t, f, [&](const auto& senses) { senses.add_energy(f, out, energy, power); });
    t.tally(t.team.worker())[0] = energy;
    t.tally(t.team.worker())[1] = power;
    t.sum_tallies(out + state_size + input_size, Fixed<2>{});
  }
}

// Task::spell: the tables that job.results has room for. Those of the disturbance are of the
// steps first_record, first_record + record_every, and so on.
template <class T>
PHLEET_DEVICE void spell(const T& t) {
  using Lane = typename T::Lane;
  const Scenario<T> scenario(t);
  const ScenarioRows& results = t.job.results;
  const std::int64_t nodes = t.model.sizes.nodes;
  t.for_each_node([&](int i) {
    scenario.all_factors(i, [&](int slot, Lane factor) { t.factor_results(i)[slot] = factor; });
    repeat(results.noise.length, [&](int tick) {
      const Cells<Lane> out = t.output + (results.noise.row + (tick * nodes + i) * t.shape.m);
      repeat(t.shape.m, [&](int c) { out[c] = Lane{}; });
      scenario.noise(i, tick, [&](int c, Lane noise) { out[c] = noise; });
    });
    repeat(results.lost.length, [&](int tick) {
      scenario.losses(i, tick, [&](int l, Lane lost) {
        const int place = t.model.world.sampling.channels[l].lost;
        if (place >= 0) t.output[results.lost.row + tick * (t.model.sizes.channels - nodes) + place] = lost;
      });
    });
  });
  repeat(results.disturbance.length, [&](int index) {
    Conditions<T>(t).enter_step(t.job.first_record + index * t.job.record_every, false);
    t.for_each_node([&](int i) {
      copy(t.output + (results.disturbance.row + (index * nodes + i) * t.shape.p), t.shape.p,
           t.conditions(i) + ConditionRow::disturbance);
    });
  });
}

template <class T>
PHLEET_DEVICE void inspect(const T& t) {
  Conditions<T>(t).begin();
  if (t.job.task == Task::probe) {
    probe(t);
  } else {
    spell(t);
  }
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
