// Task::evaluate: one tile's cost and closest approach, and the states that were asked for.
#pragma once

#include "kernels/model/loss.hpp"
#include "kernels/tasks/approach.hpp"
#include "kernels/tasks/integrator.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Joins the workers' figures, in their order.
template <class T>
PHLEET_DEVICE void join_evaluations(const T& t) {
  using Lane = typename T::Lane;
  using Row = EvaluationRow;
  const Cells<Lane> all = t.output;
  copy(all, Fixed<figure_rows>{}, t.tally(0));
  for (int w = 1; w < t.team.workers(); ++w) {
    const Cells<Lane> part = t.tally(w);
    all[Row::cost] += part[Row::cost];
    all[Row::contacts] += part[Row::contacts];
    all[Row::fault] += part[Row::fault];
    for (int row = Row::time; row <= Row::second; ++row) {
      all[row] = if_less(part[Row::closest], all[Row::closest], part[row], all[row]);
    }
    all[Row::closest] = min(part[Row::closest], all[Row::closest]);
    all[Row::closest_at_start] = min(part[Row::closest_at_start], all[Row::closest_at_start]);
  }
}

template <class T>
PHLEET_DEVICE void evaluate(const T& t) {
  using Lane = typename T::Lane;
  using Row = EvaluationRow;
  const auto& job = t.job;
  const Cells<Lane> state = t.current();
  const Cells<Lane> tally = t.tally(t.team.worker());
  const bool has_distances = t.model.sizes.bodies > 0;
  t.copy_state(state, t.input);
  t.team.sync();

  Approach<T> approach;
  LongSum<Lane> cost;
  LongSum<Lane> contacts;
  Cells<Lane> record = t.output + figure_rows;
  for (int substep = 0, k = 0, within = 0;; ++substep) {
    const Lane touching = has_distances ? approach.observe(t, state, substep) : Lane{};
    if (substep == 0) tally[Row::closest_at_start] = approach.closest;
    if (within == 0) {
      contacts.add(touching);
      cost.add(t.model.state_weight * state_cost(t, state, [](int, int, Lane) {}));
      if (job.record_every > 0 && (k % job.record_every == 0 || k == job.steps)) {
        t.copy_state(record, state);
        record = record + job.layout.state_size;
      }
      if (k == job.steps) break;
    }
    cost.add(t.model.control_weight * advance(t, t.step(k).slice, RollingStages<T>(t)));
    if (++within == job.scheme.substeps) {
      within = 0;
      ++k;
    }
  }

  tally[Row::cost] = cost.total;
  tally[Row::closest] = approach.closest;
  tally[Row::contacts] = contacts.total;
  tally[Row::time] = approach.time;
  tally[Row::first] = approach.first;
  tally[Row::second] = approach.second;
  tally[Row::fault] = t.fault_in(state);
  t.team.sync();
  if (t.team.worker() == 0) join_evaluations(t);
  t.team.sync();
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
