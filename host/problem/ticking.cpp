#include "host/problem/ticking.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <phleet/errors.hpp>

#include "host/io/limits.hpp"

namespace phleet::host {
namespace {

std::shared_ptr<const NodeModel> meter_for(const NodeModel& model) {
  auto meter = std::make_shared<NodeModel>();
  const int n = meter->n = std::max(model.ports.rows, 1);
  meter->interconnection = meter->dissipation = meter->quadratic = Matrix(n, n);
  meter->ports = Matrix(model.ports.rows, n);
  for (int c = 0; c < model.ports.rows; ++c) meter->quadratic(c, c) = meter->ports(c, c) = 1;
  meter->disturbance_ports = meter->ports;
  meter->state_weights = meter->perturbation_scale = std::vector<double>(n);
  meter->input_limit = model.input_limit;
  return meter;
}

}  // namespace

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
  problem.slice_of_step = std::move(slices);
  problem.steps = static_cast<int>(ticks);
  problem.duration = ticks / rate;
  problem.sampling = {rate, 1, problem.sampling.delay, static_cast<int>(delay_ticks), 0, {}};
  return problem;
}

Problem with_outputs_as_states(const Problem& problem) {
  Problem metered;
  metered.document = problem.document;
  metered.duration = problem.duration;
  metered.steps = problem.steps;
  metered.slice_of_step = problem.slice_of_step;
  metered.controller = problem.controller;
  metered.sampling = problem.sampling;
  metered.has_input_limits = problem.has_input_limits;
  metered.m = metered.p = problem.m;
  metered.n = std::max(problem.m, 1);
  std::map<const NodeModel*, std::shared_ptr<const NodeModel>> meters;
  for (const Node& node : problem.nodes) {
    auto& meter = meters[node.model.get()];
    if (!meter) meter = meter_for(*node.model);
    const std::vector<double> zeros(meter->n);
    metered.nodes.push_back({meter, zeros, zeros, metered.states, node.name});
    metered.states += meter->n;
  }
  return metered;
}

}  // namespace phleet::host
