// Where the stages of one sub-step keep their states and what the loop leaves behind: on the tape, or nowhere for long.
#pragma once

#include "kernels/loop/routines.hpp"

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

// The time at a share of the job's sub-step of that number.
template <class T>
PHLEET_DEVICE auto time_at(const T& t, int substep, double share = 0) {
  using Real = typename T::Real;
  if (!t.has(abi::Feature::time)) return Real(0);
  const auto& scheme = t.job.scheme;
  const double done = 1.0 * t.job.first_step * scheme.substeps + substep + share;
  return static_cast<Real>(sizeof(Real) == sizeof(double) ? done * scheme.span / scheme.parts : done * scheme.quotient);
}

// The frame after the last stage's holds the result.
template <class T>
class TapedStages {
  using Lane = typename T::Lane;
  using Role = abi::Role;

 public:
  // `substep` counts from the start of the tape's segment. With `wraps`, the result replaces the first state instead.
  PHLEET_DEVICE TapedStages(const T& tile, int substep, bool wraps = false)
      : t(tile),
        layout(tile.job.layout),
        first(tile.team.base(tile.tape() + std::ptrdiff_t{substep * tile.job.scheme.stages} * layout.frame_size)),
        of_tick(tile.tape() + (layout.ticks + std::ptrdiff_t{substep} * layout.tick_size)),
        wrapped(wraps ? tile.job.scheme.stages : -1) {}

  PHLEET_DEVICE Cells<Lane> state(int s) const { return t.team.base(first + std::ptrdiff_t{s} * layout.frame_size); }
  PHLEET_DEVICE Cells<Lane> after(int s) const { return state(T::Team::is_simd && s + 1 == wrapped ? 0 : s + 1); }

  PHLEET_DEVICE void bind_stage(Routines<T>& routines, int s, bool forward) const {
    bind(routines, layout.field, state(s), state(s) + layout.state_size, state(s) + layout.frame_signals, forward);
    // A processor foresees neither that the frames go backward while their nodes go forward, nor its next writes.
    routines.bind(Role::ahead, state(s) + (forward ? layout.frame_size + layout.state_size : -layout.frame_size));
  }
  PHLEET_DEVICE void bind_tick(Routines<T>& routines, bool forward) const {
    bind(routines, layout.tick, state(0), of_tick, of_tick + layout.tick_signals, forward);
    const Radio<T> radio(t);
    routines.taped_inboxes = of_tick + layout.tick_inboxes;
    routines.bind(Role::inbox, forward ? radio.memory() + radio.inbox_row(0) : routines.taped_inboxes);
  }

 private:
  // A GPU's neighbours read the signals from the hot area, and its tape gets copies.
  PHLEET_DEVICE void bind(Routines<T>& routines, const Layout::Live& live, Cells<Lane> z, Cells<Lane> kept,
                          Cells<Lane> signals, bool forward) const {
    routines.bind(Role::state, z);
    routines.bind(Role::kept, kept);
    routines.bind(Role::signals, forward && !T::Team::is_simd ? t.hot + live.signals : signals);
    if constexpr (!T::Team::is_simd) routines.bind(Role::signal_copies, signals);
  }

  const T& t;
  const Layout& layout;
  Cells<Lane> first;
  Cells<Lane> of_tick;
  int wrapped;
};

// Binds the arrays of a routine that leaves no trace.
template <class T, class Lane>
PHLEET_DEVICE void bind_without_tape(Routines<T>& routines, const Layout::Live& live, Cells<Lane> state) {
  const T& t = routines.t;
  routines.bind(abi::Role::state, state);
  routines.bind(abi::Role::kept, t.hot + live.kept);
  routines.bind(abi::Role::signals, t.hot + live.signals);
  if (t.is_sampled()) routines.bind(abi::Role::inbox, Radio<T>(t).memory() + Radio<T>(t).inbox_row(0));
}

// The result replaces the current state.
template <class T>
class RollingStages {
  using Lane = typename T::Lane;

 public:
  PHLEET_DEVICE explicit RollingStages(const T& tile) : t(tile) {}

  PHLEET_DEVICE Cells<Lane> state(int s) const {
    return t.current() + (s == 0 || s == t.job.scheme.stages ? 0 : t.job.layout.state_size);
  }
  PHLEET_DEVICE Cells<Lane> after(int s) const { return state(s + 1); }
  PHLEET_DEVICE void bind_stage(Routines<T>& routines, int s, bool) const {
    bind_without_tape(routines, t.job.layout.field, state(s));
  }
  PHLEET_DEVICE void bind_tick(Routines<T>& routines, bool) const {
    bind_without_tape(routines, t.job.layout.tick, state(0));
  }

 private:
  const T& t;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
