// [loss.collision]
#include "host/terms/terms.hpp"

namespace phleet::host {
namespace {

template <class Real>
void write(const Problem& problem, kernels::FlatModel<Real>& flat) {
  auto& term = use_term<kernels::CollisionPenalty>(flat);
  term.form = problem.loss.penalty;
  term.reach = static_cast<Real>(problem.loss.reach);
  term.epsilon = static_cast<Real>(problem.loss.epsilon);
}

void read(const Value& root, Problem& problem) {
  const Value table =
      root["loss"]["collision"].with_keys({"weight", "penalty", "reach", "epsilon", "ramp_from", "ramp_share"});
  if (!table) return;
  LossSpec& loss = problem.loss;
  loss.collision_weight = table["weight"].real(Sign::non_negative);
  loss.penalty = static_cast<kernels::Penalty>(table["penalty"].choice({"shifted", "softened", "hinge"}, 2));
  loss.reach = table["reach"].real(Sign::positive);
  loss.epsilon = table["epsilon"].real(Sign::non_negative, loss.epsilon);
  loss.ramp_from = table["ramp_from"].share(Sign::positive, loss.ramp_from);
  loss.ramp_share = table["ramp_share"].share(Sign::positive, loss.ramp_share);
  if (!problem.has_distances()) {
    loss.collision_weight = 0;
    problem.warnings.push_back(table.message("has no effect, as there are no distances to measure"));
    return;
  }
  if (loss.reach <= problem.safe_distance && loss.collision_weight > 0) {
    problem.warnings.push_back(
        table["reach"].message("does not exceed safety.distance, so training leaves no margin. Raise it"));
  }
  problem.terms.emplace_back([](const Problem& all, auto& flat) { write(all, flat); });
}

}  // namespace

template <>
TermReader reader_of<kernels::CollisionPenalty>() {
  return {.keys = {"loss.collision"}, .read = read, .keeps_guarantee = true};
}

}  // namespace phleet::host
