#include "host/blocks/closed_loop.hpp"

#include <algorithm>

#include "host/blocks/plant.hpp"

namespace phleet::host::tracing {
namespace {

// a = clamp(u, −limit, limit). In this order a NaN passes, and the slope at a limit is 0.
Values limited(NodeTrace& node, Values input) {
  for (int c = 0; c < std::ssize(input); ++c) {
    if (!node.structure([=](const NodeModel& model) { return std::isfinite(model.limit_of(c)); })) continue;
    const Value limit = node.number([=](const NodeModel& model) { return model.limit_of(c); });
    input[c] = min(limit, max(-limit, input[c]));
  }
  return input;
}

}  // namespace

bool ClosedLoop::covers(const Problem& problem) {
  constexpr int largest_block = 16;
  constexpr int most_weights = 400;
  const ControllerSpec& spec = problem.controller;
  int weights = 0;
  for (const Layer& layer : spec.layers) weights = std::min(weights + layer.in * layer.out, most_weights + 1);
  const bool is_local = spec.kind == ControllerKind::port_hamiltonian && spec.inputs == spec.q;
  return (is_local || spec.kind == ControllerKind::none) && !problem.is_sampled() && !problem.senses() &&
         std::max({problem.n, problem.m, spec.q}) <= largest_block && weights <= most_weights;
}

ClosedLoop::ClosedLoop(const Problem& problem) : controller_states(problem.controller.q), couplings(problem) {
  if (problem.controller.kind != ControllerKind::none) controller.emplace(problem);
}

void ClosedLoop::trace(NodeTrace& node) const {
  const Values xi = node.declare_states(controller_states);
  const PlantBlock plant(node);
  const Values applied = limited(node, controller ? controller->input(node, xi, plant.output()) : Values{});
  node.add_effort(dot(applied, applied));
  node.set_rates(plant.error, plant.rate(applied) + couplings.rate(node, plant.energy_gradient));
}

}  // namespace phleet::host::tracing
