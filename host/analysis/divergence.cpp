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

// At a snapshot, or so much later along a straight line.
std::string fault_near(const Engine& engine, const Scenario& scenario, const Snapshot& at, double ahead) {
  const Problem& problem = engine.problem();
  const double largest = engine.precision() == Precision::f32 ? FLT_MAX : DBL_MAX;
  for (int i = 0; i < problem.node_count(); ++i) {
    if (!problem.nodes[i].model->form) continue;
    Node node = problem.nodes[i];
    std::copy_n(scenario.target_of(problem.nodes[i]), node.model->n, node.target.begin());
    std::vector<double> x(at.state.begin() + node.first_state, at.state.begin() + node.first_state + node.model->n);
    for (int r = 0; r < node.model->n && ahead > 0; ++r) x[r] += ahead * at.rate[node.first_state + r];
    const std::string fault = is_far_out(problem, node, x, scenario.start) ? "" : first_fault_at(node, x, largest);
    if (fault.empty()) continue;
    return fmt::format("at about t = {:.3g}, {} comes to {}, where {}", at.step * problem.step() + ahead,
                       node_text(problem, i), point_text(*node.model, x), fault);
  }
  return {};
}

}  // namespace

std::string fault_of_expression(Engine& engine, const Scenario& scenario, const Rollout& rollout) {
  if (!engine.problem().has_expressions) return {};
  std::optional<Snapshot> last;
  bool has_diverged = false;
  std::string on_the_way;  // an overflow can leave the run finite, and spoil only its gradient
  engine.trace(scenario, rollout, 1, [&](Snapshot&& at) {
    has_diverged = has_diverged || !std::ranges::all_of(at.state, [](double value) { return std::isfinite(value); });
    if (has_diverged) return;
    if (on_the_way.empty()) on_the_way = fault_near(engine, scenario, at, 0);
    last = std::move(at);
  });
  if (!has_diverged || !last) return on_the_way;
  // The fault lies within the next step, which a straight line finds, if a little further on.
  for (int part = 0; part <= 16; ++part) {
    std::string fault = fault_near(engine, scenario, *last, part * engine.problem().step() / 8);
    if (!fault.empty()) return fault;
  }
  return {};
}

std::string fault_of_expression(Engine& engine, const Samples& batch, std::int64_t sample) {
  const Problem& problem = engine.problem();
  if (sample < 0 || !problem.has_expressions) return {};
  return fault_of_expression(engine, scenarios_of(engine, batch, {&sample, 1}).front(),
                             {problem.integration, problem.steps + problem.tail});
}

}  // namespace phleet::host
