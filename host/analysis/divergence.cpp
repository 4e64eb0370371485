#include "host/analysis/divergence.hpp"

#include <fmt/format.h>

#include <cfloat>

#include "host/problem/faults.hpp"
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
  const double time = at.step * problem.step() + ahead;
  // With its state in `start`.
  const auto node_now = [&](int i) {
    Node node = problem.nodes[i];
    std::copy_n(scenario.target_of(problem.nodes[i]), node.model->n, node.target.begin());
    for (int r = 0; r < node.model->n; ++r)
      node.start[r] = at.state[node.first_state + r] + (ahead > 0 ? ahead * at.rate[node.first_state + r] : 0);
    return with_target_at(std::move(node), time);
  };
  const std::vector<double> factors = scenario.factors.empty() ? problem.nominal_factors() : scenario.factors;
  const auto uncertain_of = [&](int i, int first) {
    std::vector<double> numbers;
    for (int slot = first; slot < problem.factors; ++slot) {
      if (problem.factor_range(*problem.nodes[i].model, slot).uncertain != nullptr)
        numbers.push_back(factors[i * problem.factors + slot]);
    }
    return numbers;
  };

  for (int i = 0; i < problem.node_count(); ++i) {
    if (!problem.nodes[i].model->form) continue;
    const Node node = node_now(i);
    if (is_far_out(problem, node, node.start, scenario.start)) continue;
    const auto inputs = at.input.begin() + std::ptrdiff_t{i} * problem.r;
    const auto fault = first_fault_at(node, node.start, {time, {}, uncertain_of(i, 0)},
                                      {inputs, inputs + node.model->inputs}, largest, true);
    if (!fault) continue;
    return fmt::format("at about t = {:.3g}, {} comes to {}, where {}`{}` of '{}' {}", time, node_text(problem, i),
                       point_text(*node.model, node.start),
                       fault->key == std::string_view("energy") ? "the gradient of " : "", fault->key, node.model->name,
                       fault->what);
  }
  for (const Connection& connection : problem.connections) {
    const std::array ends{node_now(connection.nodes[0]), node_now(connection.nodes[1])};
    if (std::ranges::any_of(ends, [&](const Node& end) { return is_far_out(problem, end, end.start, scenario.start); }))
      continue;
    const auto fault = first_fault_at(*problem.connection_kinds[connection.kind], connection, ends, time,
                                      uncertain_of(0, problem.first_shared_factor), largest);
    if (fault)
      return fmt::format("at about t = {:.3g}, `{}` of {} {}", time, fault->key, connection_text(problem, connection),
                         fault->what);
  }
  return {};
}

}  // namespace

std::string fault_of_expression(Engine& engine, const Scenario& scenario, const Rollout& rollout) {
  if (!engine.problem().has_expressions) return {};
  Scenario own = scenario;
  own.factors = engine.materialise(Samples::of({&scenario, 1}), 0, Detail::searched).front().factors;
  std::optional<Snapshot> last;
  bool has_diverged = false;
  std::string on_the_way;  // an overflow can leave the run finite, and spoil only its gradient
  engine.trace(scenario, rollout, 1, [&](Snapshot&& at) {
    has_diverged = has_diverged || !std::ranges::all_of(at.state, [](double value) { return std::isfinite(value); });
    if (has_diverged) return;
    if (on_the_way.empty()) on_the_way = fault_near(engine, own, at, 0);
    last = std::move(at);
  });
  if (!has_diverged || !last) return on_the_way;
  // The fault lies within the next step, which a straight line finds, if a little further on.
  for (int part = 0; part <= 16; ++part) {
    std::string fault = fault_near(engine, own, *last, part * engine.problem().step() / 8);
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
