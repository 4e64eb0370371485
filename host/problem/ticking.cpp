#include "host/problem/ticking.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <phleet/errors.hpp>

#include "host/io/limits.hpp"

namespace phleet::host {

Problem with_a_step_for_each_tick(Problem problem, double rate) {
  constexpr double rounding = 1e-6;  // a tick that begins a step but for this belongs to that step
  if (!(rate >= 1 / limits::magnitude && rate <= limits::magnitude))
    throw InputError(fmt::format("rate: is {}, but must be greater than 0. Give the ticks in a second", rate));
  const double ticks = problem.controller.slices > 1 ? std::ceil(problem.duration * rate) : 1;
  const double delay_ticks = ticks_of_delay(problem.sampling.delay, rate);
  if (ticks > limits::steps || delay_ticks > limits::delay_ticks) {
    throw InputError(
        fmt::format("rate: {} passes the limit of {} ticks in the horizon, or of {} in the delay. Lower it", rate,
                    limits::steps, limits::delay_ticks));
  }
  std::vector<int> slices(static_cast<std::size_t>(ticks) + 1);
  for (std::size_t tick = 0; tick < slices.size(); ++tick) {
    const double step = std::floor(static_cast<double>(tick) / rate / problem.step() + rounding);
    slices[tick] = problem.slice_of(static_cast<int>(std::min<double>(step, problem.steps)));
  }
  problem.share_count = 0;  // nothing judges its states
  problem.has_moving_bodies = false;
  problem.slice_of_step = std::move(slices);
  problem.steps = static_cast<int>(ticks);
  problem.duration = ticks / rate;
  problem.sampling = {rate, 1, problem.sampling.delay, static_cast<int>(delay_ticks), 0, 0, 0, {}};
  return problem;
}

}  // namespace phleet::host
