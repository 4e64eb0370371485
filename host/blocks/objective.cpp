#include "host/blocks/objective.hpp"

namespace phleet::host::tracing {
namespace {

// max(e / high, e / low) for each bounded error.
Values shares_of_bounds(NodeTrace& node, const Values& error) {
  Values shares;
  for (int r = 0; r < std::ssize(error); ++r) {
    const auto [has_end, is_symmetric] = node.structure([=](const NodeModel& model) {
      return std::pair(model.bound_of(r).has_end(), model.bound_of(r).is_symmetric());
    });
    if (!has_end) continue;
    const auto end = [&](double Interval::* which) {
      return node.number([=](const NodeModel& model) { return model.bound_of(r).*which; });
    };
    shares.push_back(is_symmetric ? apply(Operation::abs, error[r]) / end(&Interval::high)
                                  : max(error[r] / end(&Interval::high), error[r] / end(&Interval::low)));
  }
  return shares;
}

}  // namespace

ObjectiveBlock::ObjectiveBlock(const Problem& problem) {
  if (problem.has_bounds() && problem.loss.bounds_weight != 0)
    bounds = {problem.loss.bounds_weight, problem.loss.bounds_from};
}

// state_weight Σ w e², and the model's `cost`
void ObjectiveBlock::add_terms(ModelBlock& model) const {
  NodeTrace& node = model.node;
  Terms& terms = node.terms;
  Values weighted;
  for (std::size_t r = 0; r < model.error.size(); ++r)
    weighted.push_back(node.number([=](const NodeModel& own) { return own.state_weights[r]; }) * model.error[r]);
  terms.costs[kernels::LossRow::state] = node.state_weight() * dot(weighted, model.error);
  terms.shares = shares_of_bounds(node, model.error);
  if (model.form != nullptr) {
    terms.shares = joined(terms.shares, model(model.form->constraints));
    if (model.form->cost) terms.costs[kernels::LossRow::custom] = model(*model.form->cost);
  }
  penalise(node, terms);
  if (!node.problem.has_moving_bodies) return;
  for (const int entry : node.structure([](const NodeModel& own) { return own.position; }))
    node.position_error.push_back(model.error[entry]);
}

// weight Σ max(0, share − from)²
void ObjectiveBlock::penalise(NodeTrace& node, Terms& terms) const {
  if (bounds.empty() || node.task() != kernels::Task::loss) return;
  const Values setting = node.settings(bounds);
  for (const Value& share : terms.shares) {
    const Value over = max(0, share - setting[1]);
    terms.costs[kernels::LossRow::bounds] += setting[0] * (over * over);
  }
}

Values ObjectiveBlock::efforts(ModelBlock& model, const Values& input) {
  if (model.form == nullptr || !model.form->effort) return {dot(input, input), 0};
  return {0, model(*model.form->effort)};
}

}  // namespace phleet::host::tracing
