// Task::probe: the field, the inputs and the total energy at recorded states.
#pragma once

#include "kernels/model/field.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
PHLEET_DEVICE void probe(const T& t) {
  using Lane = typename T::Lane;
  const auto& job = t.job;
  const int state_size = job.layout.state_size;
  const int input_size = t.model.sizes.nodes * t.shape.m;
  for (int record = 0; record < job.records; ++record) {
    const int slice = t.step(record + 1 < job.records ? record * job.record_every : job.steps).slice;
    const Cells<Lane> state = t.input + std::ptrdiff_t{record} * state_size;
    const Cells<Lane> out = t.output + std::ptrdiff_t{record} * (state_size + input_size + 2);
    const Frame<Lane> f{state, {}, t.hot + job.layout.signals, {}};
    field<false>(t, slice, f, [&](int i, Cells<Lane> rate, Cells<Lane> u) {
      copy(t.xi(out, i), t.state_size_of(i), rate);
      copy(out + state_size + std::ptrdiff_t{i} * t.shape.m, t.shape.m, u);
    });

    Lane energy{};
    Lane power{};
    t.for_each_node([&](int i) {
      const MatrixNode<T> plant(t, i);
      const Cells<Lane> grad_v = t.scratch().take(t.shape.n);
      plant.energy_gradient(t.e(state, i), grad_v);
      power += dot<Lane>(t.n_of(i), grad_v, t.e(out, i)) + dot<Lane>(t.shape.q, t.g(f, i), t.xi(out, i));
      energy += plant.energy(t.e(state, i));
      if (t.shape.q > 0) energy += DeepEnergy<T>(t, slice, i).value(state, t.scratch());
    });
    t.tally(t.team.worker())[0] = energy;
    t.tally(t.team.worker())[1] = power;
    t.sum_tallies(out + state_size + input_size, Fixed<2>{});
  }
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
