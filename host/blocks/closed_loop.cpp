#include "host/blocks/closed_loop.hpp"

#include <algorithm>
#include <list>
#include <utility>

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

ClosedLoop::ClosedLoop(const Problem& problem, const WeightLayout& layout, const LinkLayout& link_layout)
    : q(problem.controller.q),
      m(problem.m),
      controller(problem, layout, link_layout),
      couplings(problem),
      objective(problem) {
  if (problem.senses()) sensing.emplace(problem, layout, link_layout);
  if (link_layout.trains_sensing)
    shared_weights = {static_cast<int>(link_layout.sensing), static_cast<int>(link_layout.size)};
  const ControllerSpec& spec = problem.controller;
  for (int i = 0; i < problem.node_count() && spec.kind != ControllerKind::none; ++i) {
    if (problem.nodes[i].model->ports.rows > 0 || spec.linked[i].size() > 1 || spec.sources[i].size() > 1) continue;
    is_idle.resize(problem.nodes.size());
    is_idle[i] = true;
  }
  try {
    inner_states = count_inner_states(problem);
  } catch (const ExpressionGraph::TooLarge&) {
    refuse_large_trace();
  }
}

// A block declares its states as it runs, so this takes a trial trace.
int ClosedLoop::count_inner_states(const Problem& problem) const {
  LoopTrace trial({}, false, 0);
  std::list<NodeTrace> kinds;
  int most = 0;
  const NodeModel* last = nullptr;
  for (const Node& node : problem.nodes) {
    const auto is_its_kind = [&](const NodeTrace& kind) { return kind.is_kind_of(*node.model); };
    if (std::exchange(last, node.model.get()) == node.model.get() || std::ranges::any_of(kinds, is_its_kind)) continue;
    trace(kinds.emplace_back(trial, problem, *node.model));
    most = std::max(most, static_cast<int>(kinds.back().states.size()) - kinds.back().state_size());
  }
  return most;
}

void ClosedLoop::trace(NodeTrace& node) const {
  const Values xi = node.declare_states(q);
  const PlantBlock plant(node);
  const Values measured = resized(plant.output(), m) + node.noise();
  auto [xi_rate, input] = controller.respond(node, xi, measured);
  if (sensing) input = input + sensing->force(node, plant.error, measured);

  const Values held = node.hold(joined(resized(xi_rate, q), limited(node, resized(input, m))));
  const Values applied = part_of(held, q, m);
  const Values error_rate = plant.rate(applied) + couplings.rate(node, plant.energy_gradient);
  node.set_rates(xi, held);
  node.set_rates(plant.error, error_rate);

  node.add_effort(dot(applied, applied));
  objective.add_loss(node, plant.error);
  if (node.task() != kernels::Task::probe) return;
  node.show_input(applied);
  node.add_energy(plant.energy, dot(plant.energy_gradient, error_rate));
  if (sensing) sensing->add_energy(node, plant.error, resized(error_rate, static_cast<int>(plant.error.size())));
}

}  // namespace phleet::host::tracing
