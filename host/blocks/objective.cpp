#include "host/blocks/objective.hpp"

namespace phleet::host::tracing {

ObjectiveBlock::ObjectiveBlock(const Problem& problem) {
  if (problem.has_bounds() && problem.loss.bounds_weight != 0)
    bounds = {problem.loss.bounds_weight, problem.loss.bounds_from};
}

// state_weight Σ w e², and weight Σ max(0, |e| / b − from)²
void ObjectiveBlock::add_loss(NodeTrace& node, const Values& error) const {
  Values weighted;
  for (std::size_t r = 0; r < error.size(); ++r)
    weighted.push_back(node.number([=](const NodeModel& model) { return model.state_weights[r]; }) * error[r]);
  node.add_cost(kernels::LossRow::state, node.state_weight() * dot(weighted, error));

  if (bounds.empty() || node.task() != kernels::Task::loss) return;
  const Values setting = node.settings(bounds);
  for (int r = 0; r < std::ssize(error); ++r) {
    if (!node.structure([=](const NodeModel& model) { return std::isfinite(model.bound_of(r)); })) continue;
    const Value bound = node.number([=](const NodeModel& model) { return model.bound_of(r); });
    const Value over = max(0, apply(Operation::abs, error[r]) / bound - setting[1]);
    node.add_cost(kernels::LossRow::bounds, setting[0] * (over * over));
  }
}

}  // namespace phleet::host::tracing
