// The models' `bounds`, and [loss.bounds]
#include "host/terms/terms.hpp"

namespace phleet::host {
namespace {

template <class Real>
void write(const Problem& problem, kernels::FlatModel<Real>& flat) {
  std::vector<Real> inverses;
  for (const Node& node : problem.nodes) {
    for (int r = 0; r < problem.n; ++r) inverses.push_back(static_cast<Real>(1 / node.model->bound_of(r)));
  }
  auto& term = use_term<kernels::Bounds>(flat);
  flat.keep(term.inverses, std::move(inverses));
  term.weight = static_cast<Real>(problem.loss.bounds_weight);
  term.from = static_cast<Real>(problem.loss.bounds_from);
}

void read(const Value& root, Problem& problem) {
  if (const Value table = root["loss"]["bounds"].with_keys({"weight", "from"})) {
    problem.loss.bounds_weight = table["weight"].real(Sign::non_negative);
    problem.loss.bounds_from = table["from"].real(Sign::non_negative, problem.loss.bounds_from);
    if (!problem.has_bounds()) problem.warnings.push_back(table.message("has no effect, as no model has `bounds`"));
  }
  if (problem.has_bounds()) problem.terms.emplace_back([](const Problem& all, auto& flat) { write(all, flat); });
}

}  // namespace

template <>
TermReader reader_of<kernels::Bounds>() {
  return {.keys = {"loss.bounds"}, .read = read, .keeps_guarantee = true};
}

}  // namespace phleet::host
