// Task::evaluate: one tile's cost and closest approach, and the states that were asked for.
#pragma once

#include "kernels/model/state_cost.hpp"
#include "kernels/tasks/approach.hpp"
#include "kernels/tasks/integrator.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
class Evaluation {
  using Lane = typename T::Lane;
  using Row = EvaluationRow;

 public:
  PHLEET_DEVICE explicit Evaluation(const T& tile) : t(tile), job(tile.job) {}

  PHLEET_DEVICE void run() {
    const Cells<Lane> state = t.current();
    if (job.passes.begin == 0) {
      t.copy_state(state, t.input);
      t.clear_tally();
    } else {
      for_each_figure([&](int row, Lane& figure) { figure = tally()[row]; });
    }
    t.team.sync();

    SliceCursor<T> slices;
    Clock clock(job.passes.begin, job.scheme.substeps);
    for (; clock.substep < job.passes.end; clock.tick(job.scheme.substeps)) {
      const Lane touching = t.model.sizes.bodies > 0 ? approach.observe(t, state, clock.substep) : Lane{};
      if (clock.substep == 0) tally()[Row::closest_at_start] = approach.closest;
      if (clock.starts_step()) {
        t.add_to_tally(Row::contacts, touching);
        t.add_to_tally(Row::cost, t.model.state_weight * state_cost(t, state, [](int, const auto&, const auto&) {}));
        if (job.record_every > 0) record(clock.step);
        if (clock.step == job.steps) break;
      }
      t.add_to_tally(Row::cost,
                     t.model.control_weight * advance(t, slices.slice_of(t, clock.step), RollingStages<T>(t)));
    }

    for_each_figure([&](int row, const Lane& figure) { tally()[row] = figure; });
    if (job.passes.end == job.layout.passes) finish();
  }

 private:
  static_assert(Row::cost < summed_rows && Row::contacts < summed_rows);

  PHLEET_DEVICE Cells<Lane> tally() const { return t.tally(t.team.worker()); }

  // Calls f(row of the tally, figure) for those that a run carries along in registers.
  template <class F>
  PHLEET_DEVICE void for_each_figure(F&& f) {
    f(Row::closest, approach.closest);
    f(Row::time, approach.time);
    f(Row::first, approach.first);
    f(Row::second, approach.second);
  }

  PHLEET_DEVICE void record(int step) const {
    const int index = (step + job.record_every - 1) / job.record_every;
    if (step == index * job.record_every || step == job.steps)
      t.copy_state(t.output + (figure_rows + std::ptrdiff_t{index} * job.layout.state_size), t.current());
  }

  PHLEET_DEVICE void finish() const {
    tally()[Row::fault] = t.fault_in(t.current());
    t.join_tallies(t.output, Fixed<figure_rows>{}, [](auto& all, const auto& part) {
      all[Row::cost] += part[Row::cost];
      all[Row::contacts] += part[Row::contacts];
      all[Row::fault] += part[Row::fault];
      const auto if_closer = [&](int row) {
        all[row] = if_less(part[Row::closest], all[Row::closest], part[row], all[row]);
      };
      if_closer(Row::time);
      if_closer(Row::first);
      if_closer(Row::second);
      all[Row::closest] = min(part[Row::closest], all[Row::closest]);
      all[Row::closest_at_start] = min(part[Row::closest_at_start], all[Row::closest_at_start]);
    });
  }

  const T& t;
  const Job<typename T::Real>& job;
  Approach<T> approach;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
