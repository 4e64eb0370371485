#include "host/analysis/search.hpp"

#include <algorithm>
#include <numeric>

#include "host/analysis/near_pairs.hpp"
#include "host/analysis/sweep.hpp"
#include "host/system/machine.hpp"

namespace phleet::host {
namespace {

using kernels::Perturbation;

struct Candidate {
  Aim aim{};
  std::vector<double> start;
  AimedDistance at{INFINITY, {}};  // the gradient is empty before the first look, and after divergence
  double stride = 1;               // in radii
};

double length_of(std::span<const double> v) {
  return std::sqrt(std::inner_product(v.begin(), v.end(), v.begin(), 0.0));
}

// The set is a product over the nodes, so each node takes a full stride of its own, however small
// its share of the gradient. In a box, each state does.
std::vector<double> descend(const Problem& problem, const kernels::Draw& set, const Candidate& from) {
  std::vector<double> start = from.start;
  for (std::size_t i = 0; i < problem.nodes.size() && !from.at.gradient.empty(); ++i) {
    const Node& node = problem.nodes[i];
    const auto gradient = std::span(from.at.gradient).subspan(node.first_state, node.model->n);
    const double length = length_of(gradient);
    for (int r = 0; r < node.model->n; ++r) {
      const double scale = set.shape == Perturbation::box ? std::abs(gradient[r]) : length;
      if (scale > 0) start[node.first_state + r] -= from.stride * set.radius * gradient[r] / scale;
    }
  }
  project(problem, set, start);
  return start;
}

void iterate(Engine& engine, const SearchPlan& plan, std::span<Candidate> candidates) {
  Starts trials;
  std::vector<Aim> aims;
  for (const Candidate& candidate : candidates) {
    trials.push_back(descend(engine.problem(), plan.draw, candidate));
    aims.push_back(candidate.aim);
  }
  std::vector<AimedDistance> results = engine.aim(trials, aims, plan.rollout);
  for (std::size_t c = 0; c < candidates.size(); ++c) {
    Candidate& candidate = candidates[c];
    // A start that diverges is as bad as any can be.
    if (!std::isfinite(results[c].distance + length_of(results[c].gradient)))
      results[c] = {-kernels::infinity<double>, {}};
    const bool better = results[c].distance < candidate.at.distance;
    candidate.stride = better ? std::min(1.5 * candidate.stride, 2.0) : 0.4 * candidate.stride;
    if (!better) continue;
    candidate.start = std::move(trials[c]);
    candidate.at = std::move(results[c]);
  }
}

std::vector<Candidate> first_candidates(Engine& engine, const SearchPlan& plan, SearchResult& result) {
  const Problem& problem = engine.problem();
  double nominal = 0;
  engine.evaluate(Samples::of(Starts{problem.start()}), plan.rollout, false,
                  [&](Evaluated&& run) { nominal = run.outcome.closest; });
  std::vector<Aim> aims =
      near_pairs(engine, plan.rollout, std::max(nominal, problem.safe_distance) + 4 * plan.draw.radius, plan.most_aims);
  const std::int64_t restarts = aims.empty() ? 0 : std::max(std::ssize(aims) * plan.restarts, plan.width);
  require_room_for_search(problem, restarts + plan.scouts);

  std::vector<Candidate> candidates;
  engine.evaluate({{}, 0, restarts, plan.draw}, {}, true, [&](Evaluated&& run) {
    candidates.push_back({aims[run.outcome.sample % aims.size()], std::move(run.start)});
  });
  std::vector<Evaluated> scouts;
  engine.evaluate({{}, std::ssize(candidates), plan.scouts, plan.draw}, plan.rollout, true,
                  [&](Evaluated&& run) { scouts.push_back(std::move(run)); });
  std::ranges::sort(scouts, kernels::IsWorse{}, &Evaluated::outcome);
  for (Evaluated& scout : std::span(scouts).first(scouts.size() / 8)) {
    candidates.push_back({{scout.outcome.first, scout.outcome.second}, std::move(scout.start)});
    if (std::ranges::count(aims, candidates.back().aim) == 0) aims.push_back(candidates.back().aim);
  }
  result.rollouts = 2 + plan.scouts;
  result.aims = aims.size();
  return candidates;
}

// The most candidates that a search starts with.
double candidates_of(const Problem& problem, const SearchPlan& plan) {
  return static_cast<double>(std::min<std::size_t>(plan.most_aims, problem.pair_count())) * plan.restarts +
         plan.scouts / 8.0;
}

// Unless they are given, there are as many restarts as fill the device.
SearchPlan falsify_plan(const Problem& problem, const FalsifyOptions& how, std::int64_t width) {
  constexpr std::int64_t fewest_restarts = 4;
  const std::int64_t to_fill = width / (std::min<std::int64_t>(how.aims, problem.pair_count()) + 8);
  const int restarts = how.restarts.value_or(std::max(fewest_restarts, to_fill));
  SearchPlan plan{{problem.evaluation, how.duration ? problem.steps_in(*how.duration) : problem.steps},
                  draw_for(problem, kernels::Purpose::search),
                  static_cast<std::size_t>(how.aims),
                  restarts,
                  64 * restarts,
                  {{SIZE_MAX, 8}, {std::size_t{32} * restarts, 20}, {std::size_t{8} * restarts, 60}}};
  plan.draw.radius = how.radius.value_or(problem.radius);
  return plan;
}

}  // namespace

void require_room_for_search(const Problem& problem, std::int64_t candidates) {
  require_memory(32.0 * problem.states * static_cast<double>(candidates), "this search");
}

void project(const Problem& problem, const kernels::Draw& set, std::vector<double>& start) {
  for (const Node& node : problem.nodes) {
    const std::span<double> x = std::span(start).subspan(node.first_state, node.model->n);
    std::ranges::transform(x, node.start, x.begin(), std::minus{});
    for (double& shift : x) {
      if (set.shape == Perturbation::box) shift = std::clamp(shift, -set.radius, set.radius);
      if (set.shape == Perturbation::orthant) shift = std::max(shift, 0.0);
    }
    if (set.shape == Perturbation::sphere && length_of(x) == 0) x[0] = 1;
    const double length = length_of(x);
    const bool rescale = set.shape == Perturbation::sphere || (set.shape != Perturbation::box && length > set.radius);
    for (int r = 0; r < node.model->n; ++r) x[r] = node.start[r] + (rescale ? x[r] / length * set.radius : x[r]);
  }
}

SearchResult search_starts(Engine& engine, const SearchPlan& plan, const Options& options) {
  SearchResult result;
  std::vector<Candidate> candidates = first_candidates(engine, plan, result);
  std::int64_t total = result.rollouts;
  for (const SearchPlan::Round& round : plan.rounds)
    total += static_cast<std::int64_t>(std::min(round.survivors, candidates.size())) * round.iterations;

  for (const SearchPlan::Round& round : plan.rounds) {
    const std::span<Candidate> alive = std::span(candidates).first(std::min(round.survivors, candidates.size()));
    // A stride that has shrunk at a kink gets another chance.
    for (Candidate& candidate : alive) candidate.stride = std::max(candidate.stride, 0.25);
    for (int i = 0; i < round.iterations; ++i) {
      iterate(engine, plan, alive);
      result.rollouts += std::ssize(alive);
      if (options.on_progress) options.on_progress("rollouts", result.rollouts, total);
    }
    std::ranges::stable_sort(alive, {}, [](const Candidate& candidate) { return candidate.at.distance; });
  }
  std::map<Aim, int> kept;
  for (Candidate& candidate : candidates) {
    if (++kept[candidate.aim] <= plan.kept_for_aim) result.starts.push_back(std::move(candidate.start));
  }
  return result;
}

Workload falsify_workload(const Problem& problem, const FalsifyOptions& how) {
  const SearchPlan plan = falsify_plan(problem, how, 0);
  Workload workload;
  for (const SearchPlan::Round& round : plan.rounds) {
    const double alive = std::min(static_cast<double>(round.survivors), candidates_of(problem, plan));
    workload = workload +
               Workload::of_adjoints(problem, plan.rollout.integration, plan.rollout.steps, alive, round.iterations);
  }
  return workload;
}

FalsifyResult falsify(Engine& engine, const FalsifyOptions& how, const Options& options) {
  StepCheck check(engine, falsify_plan(engine.problem(), how, 0).rollout.steps, options);
  return falsify(check, how, options);
}

FalsifyResult falsify(StepCheck& check, const FalsifyOptions& how, const Options& options) {
  Engine& engine = check.engine();
  const Problem& problem = engine.problem();
  if (!problem.has_distances())
    throw InputError(
        "falsify: this problem has no distances to search. It needs two bodies, or a body and an obstacle; try sweep");
  if (problem.shape == Perturbation::gaussian) {
    throw InputError(
        "falsify: a gaussian perturbation is unbounded and has no worst case. Choose --shape ball, sphere, box or "
        "orthant");
  }
  SearchPlan plan = falsify_plan(problem, how, engine.width());
  check_radius(plan.draw.radius);
  check.prepare({});
  FalsifyResult result{plan.draw.radius};
  // A search can find the integrator's errors as well as the controller's.
  do {
    plan.rollout = check.rollout();
    SearchResult found = search_starts(engine, plan, options);
    result.rollouts += found.rollouts + std::ssize(found.starts);
    result.aims = found.aims;
    result.worst.clear();
    // Another pair may come closer than the one aimed at, so every start is evaluated in full.
    const kernels::Summary summary = engine.summarise(Samples::of(found.starts), plan.rollout);
    for (const kernels::Outcome& outcome : summary.worst) {
      result.worst.push_back(
          to_run(problem, plan.rollout.integration, {outcome, std::move(found.starts[outcome.sample]), {}}));
    }
  } while (check.shortens_for(result.worst));
  result.accuracy = check.conclude();
  return result;
}

}  // namespace phleet::host
