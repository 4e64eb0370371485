#include "host/analysis/stiffness.hpp"

#include <fmt/format.h>

#include <numeric>

#include "host/engine/engine.hpp"

namespace phleet::host {

// Power iteration on differences of the field. The mean growth over many rounds also converges
// where the fastest mode is a complex pair.
double fastest_mode(const Problem& problem) {
  constexpr int settling_rounds = 8;
  constexpr int rounds = 24;
  Problem plant;
  plant.duration = plant.steps = 1;
  plant.nodes = problem.nodes;
  plant.couplings = problem.couplings;
  plant.terms = problem.terms;
  plant.states = problem.states;
  plant.m = problem.m;
  plant.controller.kind = ControllerKind::none;
  const auto engine = make_engine(plant, {}, {.device = Device::cpu, .precision = Precision::f64, .threads = 1});

  const auto length = [](const std::vector<double>& v) {
    return std::sqrt(std::inner_product(v.begin(), v.end(), v.begin(), 0.0));
  };
  const std::vector<double> start = problem.start();
  const std::vector<double> rate = engine->snapshot(start, 0).rate;
  const double nudge = 1e-6 * (1 + length(start));
  std::vector<double> direction(start.size());
  for (std::size_t i = 0; i < direction.size(); ++i) direction[i] = std::sin(1.0 + static_cast<double>(i * i));

  double log_growth = 0;
  for (int round = -settling_rounds; round < rounds; ++round) {
    const double size = length(direction);
    if (!(size > 0)) return 0;
    for (std::size_t i = 0; i < start.size(); ++i) direction[i] = start[i] + nudge * direction[i] / size;
    direction = engine->snapshot(direction, 0).rate;
    for (std::size_t i = 0; i < start.size(); ++i) direction[i] = (direction[i] - rate[i]) / nudge;
    if (round >= 0) log_growth += std::log(length(direction));
  }
  return std::exp(log_growth / rounds);
}

std::vector<std::string> step_warnings(const Problem& problem) {
  // The most radians or e-foldings a sub-step, by integrator: past these a mode is misjudged or blows up.
  constexpr std::array<double, 4> most{0.5, 1, 2, 2};
  const double mode = fastest_mode(problem);
  std::vector<std::string> warnings;
  for (const auto& [table, integration] :
       {std::pair{"horizon", problem.integration}, std::pair{"evaluation", problem.evaluation}}) {
    const double longest = most.at(static_cast<std::size_t>(integration.integrator)) / mode;
    const double step = problem.step() / integration.substeps;
    if (!(step > longest)) continue;
    warnings.push_back(
        fmt::format("the step of [{0}], {1:.3g} with {2}, is too long for the plant's fastest mode, about {3:.3g} per "
                    "unit of time. "
                    "Use a step of {4:.2g} or less: set {0}.substeps = {5:.0f}, or raise horizon.steps",
                    table, step, name_of(integration.integrator, integrator_names), mode, longest / 2,
                    std::ceil(2 * problem.step() / longest)));
  }
  return warnings;
}

}  // namespace phleet::host
