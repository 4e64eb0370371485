// One sub-step of an explicit Runge–Kutta scheme, and its discrete adjoint.
#pragma once

#include "kernels/model/field.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Counts sub-steps and the steps that they are in, without a division at each.
class Clock {
 public:
  PHLEET_DEVICE Clock(int first_substep, int substeps)
      : substep(first_substep),
        step(static_cast<int>(static_cast<unsigned>(first_substep) / static_cast<unsigned>(substeps))),
        within(first_substep - step * substeps) {}

  PHLEET_DEVICE bool starts_step() const { return within == 0; }
  PHLEET_DEVICE void tick(int substeps) {
    ++substep;
    if (++within < substeps) return;
    within = 0;
    ++step;
  }
  PHLEET_DEVICE void tick_back(int substeps) {
    --substep;
    if (within-- > 0) return;
    within = substeps - 1;
    --step;
  }

  int substep;
  int step;

 private:
  int within;
};

// The stages of a sub-step on the tape. The frame after the last holds the result.
template <class T>
class TapedStages {
  using Lane = typename T::Lane;

 public:
  static constexpr bool keep = true;
  // `substep` counts from the start of the tape's segment. With `wraps`, the result replaces the first state instead.
  PHLEET_DEVICE TapedStages(const T& tile, int substep, Tick at_start = {}, bool wraps = false)
      : t(tile),
        first(tile.team.base(tile.tape() +
                             std::ptrdiff_t{substep * tile.job.scheme.stages} * tile.job.layout.frame_size)),
        tick(at_start),
        wrapped(wraps ? tile.job.scheme.stages : -1),
        inboxes(tile.tape() + (tile.job.layout.inboxes + std::ptrdiff_t{substep} * tile.job.layout.inbox_size)) {}

  PHLEET_DEVICE Cells<Lane> state(int s) const {
    return t.team.base(first + std::ptrdiff_t{s} * t.job.layout.frame_size);
  }
  PHLEET_DEVICE Cells<Lane> after(int s) const { return state(T::Team::is_simd && s + 1 == wrapped ? 0 : s + 1); }
  PHLEET_DEVICE Frame<Lane> frame(int s) const {
    Frame<Lane> f = taped_frame(s);
    if constexpr (T::shares_signals) f.signals = t.live_signals();
    return f;
  }
  PHLEET_DEVICE Frame<Lane> taped_frame(int s) const {
    const Cells<Lane> signals = t.team.base(state(s) + t.job.layout.frame_signals);
    return {state(s), t.team.base(state(s) + t.job.layout.state_size), signals, signals, s == 0 ? tick : Tick{},
            inboxes};
  }

 private:
  const T& t;
  Cells<Lane> first;
  Tick tick;
  int wrapped;
  Cells<Lane> inboxes;
};

// The stages of a sub-step that leaves no trace: the result replaces the current state.
template <class T>
class RollingStages {
  using Lane = typename T::Lane;

 public:
  static constexpr bool keep = false;
  PHLEET_DEVICE RollingStages(const T& tile, Tick at_start) : t(tile), tick(at_start) {}

  PHLEET_DEVICE Cells<Lane> state(int s) const {
    return t.current() + (s == 0 || s == t.job.scheme.stages ? 0 : t.job.layout.state_size);
  }
  PHLEET_DEVICE Cells<Lane> after(int s) const { return state(s + 1); }
  PHLEET_DEVICE Frame<Lane> frame(int s) const { return {state(s), {}, t.live_signals(), {}, s == 0 ? tick : Tick{}}; }

 private:
  const T& t;
  Tick tick;
};

// Returns this worker's part of the sub-step's share of the effort.
template <class T, class Stages>
PHLEET_OUTLINED auto advance(const T& t, int slice, const Stages& stages) {
  using Lane = typename T::Lane;
  Lane effort{};
  for (int s = 0; s < t.job.scheme.stages; ++s) {
    const auto& stage = t.job.scheme.stage[s];
    const Cells<Lane> start = stages.state(0);
    const Cells<Lane> next = stages.after(s);
    field<Stages::keep>(t, slice, stages.frame(s), [&](int i, const auto& slope, const auto& u) {
      if constexpr (Stages::keep) t.look_ahead(next, i);
      effort += stage.effort_weight * dot<Lane>(t.shape.m, u, u);
      t.with_state_size(i, [&](auto size) {
        if (stage.slope_is_reused) copy(t.xi(t.slot(s), i), size, slope);
        assign<Lane>(t.xi(next, i), size, [&](auto& sum) {
          sum.start_from(held(t.xi(start, i), size));
          sum += scaled(stage.own, slope);
          PHLEET_ROLLED
          for (int r = 0; r < stage.earlier_count; ++r)
            sum += scaled(stage.earlier[r].factor, t.xi(t.slot(stage.earlier[r].slot), i));
        });
      });
    });
  }
  return effort;
}

// ‖Δz − δ f(z)‖², with δ f(z) = (z_1 − z) / a_10 read off the second stage's state. Slot 0 gets the
// derivative of the weighted term in Δz. A sampled ξ takes Euler's steps, and has no such error.
template <class T, class Lane>
PHLEET_DEVICE Lane step_error(const T& t, const TapedStages<T>& stages, Lane weight) {
  const Lane factor = 2 * t.model.step_error_weight * weight;
  Lane total{};
  t.for_each_node([&](int i) {
    const auto size = t.state_size_of(i);
    const auto start = held(t.xi(stages.state(0), i), size);
    const auto second = held(t.xi(stages.state(1), i), size);
    const auto result = held(t.xi(stages.state(t.job.scheme.stages), i), size);
    const Cells<Lane> pull = t.xi(t.slot(0), i);
    repeat(size, [&](int r) {
      Lane gap = (result[r] - start[r]) - t.job.scheme.inverse_first_node * (second[r] - start[r]);
      if (t.is_sampled() && r < t.shape.q) gap = Lane{};
      total += gap * gap;
      pull[r] = factor * gap;
    });
  });
  return total;
}

// Calls f(its LinkGradient) if the tile takes the links' gradient in groups of sub-steps.
template <class T, class F>
PHLEET_DEVICE void with_link_groups(const T& t, F&& f) {
  if constexpr (T::Team::is_simd) {
    if (t.job.layout.link_group == 0) return;
    t.sized([&](const auto& s) {
      if constexpr (decltype(LinkGradient(s))::can_group) f(LinkGradient(s));
    });
  }
}

// Adds the links' gradient in so many sub-steps, from that of `first` on. retreat() must have been through them.
template <class T>
PHLEET_OUTLINED void learn_links(const T& t, const TapedStages<T>& first, int substeps) {
  with_link_groups(
      t, [&](const auto& links) { links.learn_group(first.taped_frame(0).signals, substeps * t.job.scheme.stages); });
}

// Takes λ, in current(), from the end of a sub-step to its start. `weight` is each sample's in the
// loss. Returns what advance() returns.
template <class T, class Lane>
PHLEET_OUTLINED Lane retreat(const T& t, int slice, const TapedStages<T>& stages, int place_in_group, Lane weight) {
  const Cells<Lane> lambda = t.current();
  Lane effort{};
  for (int s = t.job.scheme.stages - 1; s >= 0; --s) {
    const auto& stage = t.job.scheme.stage[s];
    const auto seed = [&](int i, Cells<Lane> pull) {
      t.with_state_size(i, [&](auto size) {
        assign<Lane>(pull, size, [&](auto& sum) {
          sum.start_from(scaled(stage.from_result, held(t.xi(lambda, i), size)));
          PHLEET_ROLLED
          for (int r = 0; r < stage.later_count; ++r)
            sum += scaled(stage.later[r].factor, t.xi(t.slot(stage.later[r].slot), i));
        });
      });
    };
    const auto use = [&](int i, const auto& bar) {
      t.with_state_size(i, [&](auto size) {
        if (s > 0) {
          copy(t.xi(t.slot(s), i), size, bar);
          return;
        }
        assign<Lane>(t.xi(lambda, i), size, [&](auto& sum) {
          sum.start_from(bar);
          sum += held(t.xi(lambda, i), size);
          PHLEET_ROLLED
          for (int r = 1; r < t.job.scheme.stages; ++r) sum += held(t.xi(t.slot(r), i), size);
        });
      });
    };
    const Lane input_weight = 2 * t.model.control_weight * stage.effort_weight * weight;
    effort += stage.effort_weight * pull_field(t, slice, stages.taped_frame(s), input_weight, seed, use);
    with_link_groups(t, [&](const auto& links) { links.keep_pulls(place_in_group * t.job.scheme.stages + s); });
  }
  return effort;
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
