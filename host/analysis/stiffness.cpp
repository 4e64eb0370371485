#include "host/analysis/stiffness.hpp"

#include "host/problem/local.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "host/engine/engine.hpp"
#include "host/io/limits.hpp"

namespace phleet::host {
namespace {

// The most radians or e-foldings a sub-step, by integrator. Past the first, a mode of the plant is misjudged.
// A controller's fast modes are as a rule its damped ones, which do no harm until they blow up, past the second.
constexpr std::array<double, 4> accurate{0.5, 1, 2, 2};
constexpr std::array<double, 4> stable{2, 2, 2.78, 3.3};

// A sampled controller takes its own steps, which are part of the model.
bool integrates_controller(const Problem& problem) { return problem.has_controller() && !problem.is_sampled(); }

std::unique_ptr<Engine> probing_engine(const Problem& problem, const Weights& weights) {
  return make_engine(problem, weights, {.device = Device::cpu, .precision = Precision::f64, .threads = 1},
                     {.broad_phase = problem.senses() ? BroadPhase::automatic : BroadPhase::never});
}

double length(const std::vector<double>& v) {
  return std::sqrt(std::inner_product(v.begin(), v.end(), v.begin(), 0.0));
}

// The targets at the end of the horizon, and a controller state of 0.
std::vector<double> rest_of(const Problem& problem) {
  std::vector<double> rest = problem.target();
  std::ranges::transform(rest, motion_at(problem, problem.duration), rest.begin(), std::plus{});
  rest.resize(problem.first_memory());
  return rest;
}

// Power iteration on differences of the field. The mean growth over many rounds also converges
// where the fastest mode is a complex pair.
double fastest_mode_at(Engine& engine, const std::vector<double>& start, int step) {
  constexpr int settling_rounds = 8;
  constexpr int rounds = 24;
  const Problem& problem = engine.problem();
  const Snapshot at = engine.snapshot(start, step);
  std::vector<double> direction = problem.target();
  direction.resize(at.state.size());
  // In an open loop only the plant moves.
  const auto keep_to_plant = [&] {
    if (problem.opening == Problem::Opening::closed) return;
    std::fill(direction.begin() + problem.states, direction.begin() + problem.first_lag(), 0);
    std::fill(direction.begin() + problem.first_opened(), direction.end(), 0);
  };
  // Lengths are taken with each state in its own size.
  std::vector<double> units = engine.problem().state_sizes;
  units.resize(direction.size(), 1);
  std::vector<double> state = at.state;
  for (std::size_t i = 0; i < direction.size(); ++i) {
    direction[i] = (state[i] - direction[i]) / units[i];
    state[i] /= units[i];
  }
  const double nudge = 1e-6 * (1 + length(direction)) + 1e-12 * length(state);
  for (std::size_t i = 0; i < direction.size(); ++i) direction[i] = std::sin(1.0 + static_cast<double>(i * i));

  double log_growth = 0;
  for (int round = -settling_rounds; round < rounds; ++round) {
    if (round == -settling_rounds) keep_to_plant();
    const double size = length(direction);
    if (!(size > 0)) return 0;
    for (std::size_t i = 0; i < direction.size(); ++i)
      direction[i] = at.state[i] + units[i] * nudge * direction[i] / size;
    direction = engine.snapshot(direction, step).rate;
    for (std::size_t i = 0; i < direction.size(); ++i) direction[i] = (direction[i] - at.rate[i]) / nudge / units[i];
    keep_to_plant();
    if (round >= 0) log_growth += std::log(length(direction));
  }
  return std::exp(log_growth / rounds);
}

}  // namespace

double fastest_mode(const Problem& problem) {
  Problem plant;
  static_cast<PlantSpec&>(plant) = problem;
  plant.duration = plant.steps = 1;
  plant.gains = {};
  // A sampled drive takes its own steps too.
  if (problem.is_sampled() && problem.has_drives) plant.opening = Problem::Opening::for_slopes;
  plant.state_sizes = problem.state_sizes;
  plant.controller.kind = ControllerKind::none;
  return fastest_mode_at(*probing_engine(plant, {}), problem.start(), 0);
}

double fastest_mode(const Problem& problem, const Weights& weights) {
  const auto engine = probing_engine(problem, weights);
  // Inside a barrier the stiffness is that of its cut-off, which no run meets that starts outside it.
  const auto outside_barriers = [&](const std::vector<double>& state, int step) {
    bool is_inside = false;
    if (problem.senses() && problem.has_distances()) {
      engine->evaluate(Samples::of(Starts{state}), {}, false,
                       [&](Evaluated&& at) { is_inside = at.outcome.closest <= problem.safe_distance; });
    }
    return is_inside ? 0 : fastest_mode_at(*engine, state, step);
  };
  return std::max(outside_barriers(problem.start(), 0), outside_barriers(rest_of(problem), problem.steps));
}

// Euler's method tolerates two e-foldings a step. The plant's own modes are not left to it.
double least_rate(const Problem& problem, const Weights& weights) {
  const double loop = fastest_mode(problem, weights);
  return loop > 2 * fastest_mode(problem) ? loop / 2 : 0;
}

double stable_substeps(const Problem& problem, const Weights& weights, Integrator integrator) {
  const double mode = integrates_controller(problem) ? fastest_mode(problem, weights) : fastest_mode(problem);
  return std::ceil(problem.period() * mode / stable.at(static_cast<std::size_t>(integrator)));
}

std::vector<std::string> step_warnings(const Problem& problem, const Weights& weights) {
  const double plant = fastest_mode(problem);
  const double loop = integrates_controller(problem) ? fastest_mode(problem, weights) : 0;
  std::vector<std::string> warnings;
  const auto check = [&](const char* table, const Integration& integration) {
    const auto longest_with = [&](Integrator integrator) {
      const auto kind = static_cast<std::size_t>(integrator);
      return std::fmin(accurate.at(kind) / plant, stable.at(kind) / loop);
    };
    const double longest = longest_with(integration.integrator);
    const bool is_controllers = longest < accurate.at(static_cast<std::size_t>(integration.integrator)) / plant;
    const double step = problem.period() / integration.substeps;
    if (!(step > longest)) return;
    const double substeps = std::ceil(2 * problem.period() / longest);
    std::string remedy = substeps <= limits::substeps
                             ? fmt::format("set {}.substeps = {:.0f}, or raise horizon.steps", table, substeps)
                             : "raise horizon.steps";
    if (&integration == &problem.integration && !problem.sets_integrator && step <= longest_with(Integrator::rk4))
      remedy += "; or keep the step, and set horizon.integrator = \"rk4\"";
    warnings.push_back(
        fmt::format("the step of [{0}], {1:.3g} with {2}, is too long for the {3}, about {4:.3g} per unit of time. "
                    "Use a step of {5:.2g} or less: {6}",
                    table, step, name_of(integration.integrator, integrator_names),
                    is_controllers ? "fastest mode with the controller" : "plant's fastest mode",
                    is_controllers ? loop : plant, longest / 2, remedy));
  };
  check("horizon", problem.integration);
  if (problem.sets_evaluation_substeps) check("evaluation", problem.evaluation);
  return warnings;
}

}  // namespace phleet::host
