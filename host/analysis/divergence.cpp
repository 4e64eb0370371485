#include "host/analysis/divergence.hpp"

#include <fmt/format.h>

#include <cfloat>

#include "host/problem/local.hpp"
#include "host/problem/names.hpp"

namespace phleet::host {
namespace {

// Past this, the run itself has blown up, and an overflow is only the sign of that.
bool is_far_out(const Problem& problem, const Node& node, const std::vector<double>& x,
                const std::vector<double>& start) {
  constexpr double most_growth = 1e3;
  for (int r = 0; r < node.model->n; ++r) {
    const int entry = node.first_state + r;
    const double size =
        std::abs(start[entry] - node.target[r]) + (problem.state_sizes.empty() ? 1 : problem.state_sizes[entry]);
    if (!(std::abs(x[r] - node.target[r]) < most_growth * size)) return true;
  }
  return false;
}

}  // namespace

std::string fault_of_expression(Engine& engine, const Scenario& scenario, const Rollout& rollout) {
  const Problem& problem = engine.problem();
  if (!problem.has_expressions) return {};
  std::optional<Snapshot> last;
  bool has_diverged = false;
  engine.trace(scenario, rollout, 1, [&](Snapshot&& at) {
    has_diverged = has_diverged || !std::ranges::all_of(at.state, [](double value) { return std::isfinite(value); });
    if (!has_diverged) last = std::move(at);
  });
  if (!last || !has_diverged) return {};
  const double largest = engine.precision() == Precision::f32 ? FLT_MAX : DBL_MAX;
  // The fault lies within the next step, which a straight line finds, if a little further on.
  for (int part = 0; part <= 16; ++part) {
    const double ahead = part * problem.step() / 8;
    for (int i = 0; i < problem.node_count(); ++i) {
      Node node = problem.nodes[i];
      if (!node.model->form) continue;
      std::copy_n(scenario.target_of(problem.nodes[i]), node.model->n, node.target.begin());
      std::vector<double> x(last->state.begin() + node.first_state,
                            last->state.begin() + node.first_state + node.model->n);
      for (int r = 0; r < node.model->n && part > 0; ++r) x[r] += ahead * last->rate[node.first_state + r];
      const std::string fault = is_far_out(problem, node, x, scenario.start) ? "" : first_fault_at(node, x, largest);
      if (fault.empty()) continue;
      return fmt::format("at about t = {:.3g}, {} comes to {}, where {}", last->step * problem.step() + ahead,
                         node_text(problem, i), point_text(*node.model, x), fault);
    }
  }
  return {};
}

std::string fault_of_expression(Engine& engine, const Samples& batch, std::int64_t sample) {
  const Problem& problem = engine.problem();
  if (sample < 0 || !problem.has_expressions) return {};
  Scenario scenario;
  engine.evaluate({batch.given, sample, 1, batch.draw}, {}, true,
                  [&](Evaluated&& drawn) { scenario = drawn.scenario ? *drawn.scenario : Scenario{drawn.start}; });
  return fault_of_expression(engine, scenario, {problem.integration, problem.steps + problem.tail});
}

}  // namespace phleet::host
