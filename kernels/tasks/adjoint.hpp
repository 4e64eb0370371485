// Tasks loss, aim and pullback: one tile forward over the horizon, then backward.
//
// The tape holds one segment of the horizon. Where that is not all of it, the first pass keeps the
// state at which each segment starts, and the way back runs each segment forward again.
#pragma once

#include "kernels/model/loss.hpp"
#include "kernels/tasks/aim.hpp"
#include "kernels/tasks/integrator.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
class Adjoint {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  PHLEET_DEVICE explicit Adjoint(const T& tile)
      : t(tile), job(tile.job), total(tile.job.steps * tile.job.scheme.substeps) {}

  PHLEET_DEVICE void run() const {
    const int segment = job.layout.segment;
    const int last = total > 0 ? (total - 1) / segment : 0;
    for (int pass = 0; pass <= 2 * last; ++pass) {
      const int index = pass <= last ? pass : 2 * last - pass;
      const Range substeps{index * segment, index < last ? (index + 1) * segment : total};
      t.copy_state(state(0), index == 0 ? t.input : checkpoint(index));
      t.team.sync();
      forward(substeps, pass <= last);
      if (pass < last) t.copy_state(checkpoint(index + 1), state(segment));
      if (pass == last) begin_return();
      t.team.sync();
      if (pass >= last) backward(substeps);
    }
    finish();
  }

 private:
  // The loss's terms are summed in this worker's tally, with what rounding lost four rows on.
  static constexpr int terms = LossRow::fault;
  static_assert(2 * terms <= figure_rows);

  PHLEET_DEVICE void add(int row, Lane term) const {
    const Cells<Lane> tally = t.tally(t.team.worker());
    LongSum<Lane> sum{tally[row], tally[terms + row]};
    sum.add(term);
    tally[row] = sum.total;
    tally[terms + row] = sum.lost;
  }

  PHLEET_DEVICE Cells<Lane> state(int substep) const { return TapedStages<T>(t, substep).state(0); }
  PHLEET_DEVICE Cells<Lane> checkpoint(int index) const {
    return t.tape + (job.layout.checkpoints + std::int64_t{index - 1} * job.layout.state_size);
  }

  PHLEET_DEVICE void forward(Range substeps, bool first_time) const {
    for (int s = substeps.begin;; ++s) {
      if (job.task == Task::aim && first_time && (s == 0 || s > substeps.begin))
        Aim<T>(t).observe(state(s - substeps.begin), s);
      if (s == substeps.end) break;
      advance(t, t.step(s / job.scheme.substeps).slice, TapedStages<T>(t, s - substeps.begin));
    }
    t.team.sync();
  }

  PHLEET_DEVICE void begin_return() const {
    t.for_each_node([&](int i) {
      repeat(t.state_size_of(i), [&](int r) {
        t.xi(t.current(), i)[r] = job.task == Task::pullback ? t.xi(t.input + job.layout.state_size, i)[r] : Lane{};
      });
    });
    repeat(Fixed<figure_rows>{}, [&](int row) { t.tally(t.team.worker())[row] = Lane{}; });
  }

  PHLEET_DEVICE void backward(Range substeps) const {
    const Lane weight = t.team.per_sample([&](int s) { return s < t.samples ? job.sample_weight : Real(0); });
    for (int s = substeps.end == total ? total : substeps.end - 1; s >= substeps.begin; --s) {
      const int k = s / job.scheme.substeps;
      const TapedStages<T> stages(t, s - substeps.begin);
      if (s < total) {
        if (job.scheme.charges_step_error)
          add(LossRow::step_error, t.model.step_error_weight * step_error(t, stages, weight));
        add(LossRow::control, t.model.control_weight * retreat(t, t.step(k).slice, stages, weight));
      }
      if (job.task == Task::aim) Aim<T>(t).pull(s);
      if (job.task == Task::loss && s == k * job.scheme.substeps) charge_state(k, stages.state(0), weight);
    }
    t.team.sync();
  }

  PHLEET_DEVICE void charge_state(int k, Cells<Lane> z, Lane weight) const {
    const Real state_weight = t.step(k).state_weight;
    const Lane factor = 2 * state_weight * weight;
    add(LossRow::state,
        state_weight * state_cost(t, z, [&](int i, int r, Lane we) { t.e(t.current(), i)[r] += factor * we; }));
    if (job.collision_weight != 0)
      add(LossRow::collision, job.collision_weight * collision_cost(t, z, job.collision_weight * weight));
  }

  PHLEET_DEVICE void finish() const {
    if (job.task == Task::loss) {
      t.tally(t.team.worker())[LossRow::fault] = t.fault_in(t.current());
      t.team.sync();
      t.team.for_each(LossRow::fault + 1, [&](int row) {
        Lane sum{};
        for (int w = 0; w < t.team.workers(); ++w) sum += t.tally(w)[row];
        t.output[row] = sum;
      });
    } else {
      t.copy_state(t.output + figure_rows, t.current());
    }
    t.team.sync();
  }

  const T& t;
  const Job<Real>& job;
  int total;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
