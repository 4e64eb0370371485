// advance() and retreat() of tasks/integrator.hpp for a traced loop. Its rounds give ż = f(z) and z̄ = (∂f/∂z)ᵀ a, and
// know nothing of time. Here a state is one long vector, whatever its nodes are.
#pragma once

#include "kernels/cpu/traced_tile.hpp"
#include "kernels/tasks/integrator.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Σ factor · vector, of up to one term for each stage and two more.
template <class Lane>
class Combination {
 public:
  void add(RealOf<Lane> factor, Cells<Lane> vector) {
    factors[count] = factor;
    vectors[count++] = vector;
  }

  // `out` may be one of the vectors.
  void write(Cells<Lane> out, int size) const {
    in_blocks(size, [&](int first, auto block) {
      Vec<Lane, decltype(block)::value> sums;
      repeat(block, [&](int r) { sums[r] = factors[0] * vectors[0][first + r]; });
      for (int k = 1; k < count; ++k) repeat(block, [&](int r) { sums[r] += factors[k] * vectors[k][first + r]; });
      copy(out + first, block, sums);
    });
  }

 private:
  int count = 0;
  RealOf<Lane> factors[max_stages + 2];
  Cells<Lane> vectors[max_stages + 2];
};

template <class T, class Lane>
void bind_tape(const T& t, const Frame<Lane>& frame) {
  t.bind(abi::Role::signals, frame.signals);
  t.bind(abi::Role::kept, frame.kept);
}

template <class Real, int D, Task... Tasks, class Stages>
PHLEET_OUTLINED Simd<Real> advance(const TracedTile<Real, D, Tasks...>& t, int slice, const Stages& stages) {
  using Lane = Simd<Real>;
  using abi::Role;
  t.enter_slice(slice);
  Lane effort{};
  for (int s = 0; s < t.job.scheme.stages; ++s) {
    const Stage<Real>& stage = t.job.scheme.stage[s];
    const Cells<Lane> slope = stage.slope_is_reused ? t.slot(s) : t.home_of(Role::rate);
    t.bind(Role::state, stages.state(s));
    t.bind(Role::rate, slope);
    if constexpr (Stages::keep) bind_tape(t, stages.taped_frame(s));
    t.run(abi::RoundName::publish);
    t.run(abi::RoundName::rate);
    effort += stage.effort_weight * t.effort();

    Combination<Lane> next;
    next.add(1, stages.state(0));
    next.add(stage.own, slope);
    for (int r = 0; r < stage.earlier_count; ++r) next.add(stage.earlier[r].factor, t.slot(stage.earlier[r].slot));
    next.write(stages.after(s), t.job.layout.state_size);
  }
  return effort;
}

template <class Real, int D, Task... Tasks>
PHLEET_OUTLINED Simd<Real> retreat(const TracedTile<Real, D, Tasks...>& t, int slice,
                                   const TapedStages<TracedTile<Real, D, Tasks...>>& stages, int /*place_in_group*/,
                                   Simd<Real> weight) {
  using Lane = Simd<Real>;
  using abi::Role;
  t.enter_slice(slice);
  const Cells<Lane> lambda = t.current();
  Lane effort{};
  for (int s = t.job.scheme.stages - 1; s >= 0; --s) {
    const Stage<Real>& stage = t.job.scheme.stage[s];
    Combination<Lane> seed;
    seed.add(stage.from_result, lambda);
    for (int r = 0; r < stage.later_count; ++r) seed.add(stage.later[r].factor, t.slot(stage.later[r].slot));
    seed.write(t.home_of(Role::rate_adjoint), t.job.layout.state_size);

    t.bind(Role::state, stages.state(s));
    t.bind(Role::state_adjoint, s > 0 ? t.slot(s) : t.home_of(Role::state_adjoint));
    bind_tape(t, stages.taped_frame(s));
    t.home_of(Role::effort_adjoint)[0] = t.model.control_weight * stage.effort_weight * weight;
    t.run(abi::RoundName::rate_adjoint);
    t.run(abi::RoundName::publish_adjoint);
    effort += stage.effort_weight * t.effort();
    if (t.runs(Task::loss)) t.learn_slice(slice);
  }
  Combination<Lane> earlier;
  earlier.add(1, lambda);
  earlier.add(1, t.home_of(Role::state_adjoint));
  for (int s = 1; s < t.job.scheme.stages; ++s) earlier.add(1, t.slot(s));
  earlier.write(lambda, t.job.layout.state_size);
  return effort;
}

// The rounds add up the links' adjoints themselves, so the layout has no groups.
template <class Real, int D, Task... Tasks>
void learn_links(const TracedTile<Real, D, Tasks...>&, const TapedStages<TracedTile<Real, D, Tasks...>>&, int) {}

}  // namespace phleet::kernels::inline PHLEET_TARGET
