// Tasks loss, aim and pullback: one tile forward over the horizon, then backward.
//
// The tape holds one segment of the horizon. Where that is not all of it, the first pass keeps the
// record from which each segment starts, and the way back runs each segment forward again.
#pragma once

#include "kernels/model/state_cost.hpp"
#include "kernels/model/world/conditions.hpp"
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
    const int last = job.layout.passes / 2;
    for (int pass = job.passes.begin; pass < job.passes.end; ++pass) {
      const int index = pass <= last ? pass : 2 * last - pass;
      const Range substeps{index * segment, index < last ? (index + 1) * segment : total};
      const Cells<Lane> from = t.team.base(index == 0 ? t.input : checkpoint(index));
      t.copy_state(state(0), from);
      if constexpr (rough) {
        if (pass == 0) Conditions<T>(t).begin();
        recall(t, from, index > 0);
      }
      t.team.sync();
      // What no way back reads would only flush a CPU's cache.
      const bool stays = T::Team::is_simd && pass < last;
      const Clock end = forward(substeps, pass <= last, stays);
      if (pass < last) write_record(t, checkpoint(index + 1), state(stays ? 0 : segment));
      if (pass == last) begin_return();
      t.team.sync();
      if (pass >= last) backward(end, substeps.begin);
    }
    if (job.passes.end == job.layout.passes) finish();
  }

 private:
  static constexpr bool rough = T::Shape::rough;
  static_assert(LossRow::bounds < summed_rows);
  using Charges = Vec<Lane, T::sums>;

  PHLEET_DEVICE Cells<Lane> state(int substep) const { return TapedStages<T>(t, substep).state(0); }
  PHLEET_DEVICE Cells<Lane> checkpoint(int index) const {
    return t.tape() + (job.layout.checkpoints + std::int64_t{index - 1} * t.record_size());
  }

  // Returns the time at the segment's end. If it `stays`, all sub-steps use the tape of the first.
  PHLEET_DEVICE Clock forward(Range substeps, bool first_time, bool stays) const {
    SliceCursor<T> slices;
    Clock clock(substeps.begin, job.scheme.substeps);
    for (;; clock.tick(job.scheme.substeps)) {
      const int s = clock.substep;
      const int place = stays ? 0 : s - substeps.begin;
      if (t.runs(Task::aim) && first_time && (s == 0 || s > substeps.begin)) Aim<T>(t).observe(state(place), s);
      if (s == substeps.end) break;
      if constexpr (rough) {
        if (clock.starts_step() || s == substeps.begin) Conditions<T>(t).enter_step(clock.step, s > substeps.begin);
      }
      advance(t, slices.slice_of(t, clock.step), TapedStages<T>(t, place, tick_at(t, s), stays));
    }
    return clock;
  }

  PHLEET_DEVICE void begin_return() const {
    t.for_each_node([&](int i) {
      repeat(t.state_size_of(i), [&](int r) {
        t.xi(t.current(), i)[r] = t.runs(Task::pullback) ? t.xi(t.input + job.layout.state_size, i)[r] : Lane{};
      });
      if constexpr (rough) {
        const Radio<T> radio(t, i);
        if (t.is_sampled()) radio.for_each_row([&](int row) { radio.pulls()[row] = Lane{}; });
      }
    });
    if constexpr (rough) {
      if (t.pulls_conditions()) Conditions<T>(t).begin_return();
    }
    if constexpr (T::serves_crowds) {
      if (SensingSite<T>(t).learns()) SensingSite<T>(t).clear_sums();
    }
    t.clear_tally();
  }

  PHLEET_DEVICE void backward(Clock clock, int first_substep) const {
    const Lane weight = t.team.per_sample([&](int s) { return s < t.samples ? job.sample_weight : Real(0); });
    SliceCursor<T> slices;
    if (clock.substep < total) clock.tick_back(job.scheme.substeps);  // the next segment has charged that state
    for (; clock.substep >= first_substep; clock.tick_back(job.scheme.substeps)) {
      const int s = clock.substep;
      const TapedStages<T> stages(t, s - first_substep, tick_at(t, s));
      Charges charges{};
      if (s < total) {
        if constexpr (T::Shape::general && rough) {
          if (t.model.equations.pulls_read_disturbance) Conditions<T>(t).enter_step(clock.step, false);
        }
        if (job.scheme.charges_step_error)
          charges[LossRow::step_error] = t.model.step_error_weight * step_error(t, stages, weight);
        const int group = T::Team::is_simd ? job.layout.link_group : 0;
        const int in_group = group > 0 ? s & (group - 1) : 0;
        charges[LossRow::control] =
            t.model.control_weight * retreat(t, slices.slice_of(t, clock.step), stages, in_group, weight);
        if (group > 0 && in_group == 0) learn_links(t, stages, total - s < group ? total - s : group);
      }
      if (t.runs(Task::aim)) Aim<T>(t).pull(s);
      if constexpr (rough) {
        if (clock.starts_step()) leave_step(clock.step);
      }
      if (t.runs(Task::loss)) {
        if (clock.starts_step()) charge_state(clock.step, stages.state(0), weight, charges);
        t.add_to_tally(0, charges);
      }
    }
    t.team.sync();
  }

  PHLEET_DEVICE void leave_step(int k) const {
    if (t.pulls_conditions()) Conditions<T>(t).leave_step(k);
    const int index = k - job.first_record;
    if (t.runs(Task::pullback) && index >= 0 && index < job.records)
      t.copy_state(t.output + (figure_rows + std::int64_t{1 + index} * job.layout.state_size), t.current());
  }

  PHLEET_DEVICE void charge_state(int k, Cells<Lane> z, Lane weight, Charges& charges) const {
    const Real state_weight = t.step(k).state_weight;
    charges[LossRow::state] =
        state_weight * state_cost(t, z, [&](int i, const auto& w, const auto& e) {
          const Lane factor = 2 * state_weight * weight;
          const auto lambda = held(t.e(t.current(), i), t.n_of(i));
          repeat(t.n_of(i), [&](int r) { t.e(t.current(), i)[r] = lambda[r] + factor * (w[r] * e[r]); });
        });
    t.for_each_term([&](const auto& term) { term.charge(t, z, weight, charges); });
  }

  PHLEET_DEVICE void finish() const {
    if (t.runs(Task::loss)) {
      if constexpr (T::serves_crowds) {
        if (SensingSite<T>(t).learns()) SensingSite<T>(t).hand_in_sums();
      }
      t.tally(t.team.worker())[LossRow::fault] = t.fault_in(t.current());
      t.sum_tallies(t.output, Fixed<(rough ? LossRow::bounds : LossRow::fault) + 1>{});
    } else {
      t.copy_state(t.output + figure_rows, t.current());
      if constexpr (rough) {
        if (t.pulls_conditions()) Conditions<T>(t).finish();
      }
      t.team.sync();
    }
  }

  const T& t;
  const Job<Real>& job;
  int total;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
