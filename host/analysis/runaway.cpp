#include "host/analysis/runaway.hpp"

#include <fmt/format.h>

#include "host/analysis/tolerance.hpp"
#include "host/problem/names.hpp"

namespace phleet::host {
namespace {

// How much a run has grown by some time.
struct Grown {
  double energy = 0;  // its greatest rise from an earlier low
  double state = 0;   // the greatest change of any entry
};

struct Growth {
  Grown halfway;
  Grown end;
  Grown rounding;  // more than that alone gives
  int entry = 0;   // of the closed-loop state, that changed most
  double time = 0;
  bool overflows = false;

  // In twice the time, a steady inflow doubles the energy. A body that coasts doubles its distance, and is no runaway.
  bool energy_grows() const { return end.energy > 1.5 * halfway.energy && end.energy > rounding.energy; }
  bool state_grows() const { return end.state > 2.5 * halfway.state && end.state > rounding.state; }
  bool goes_on() const { return overflows || energy_grows() || state_grows(); }
};

Growth growth_of(Engine& engine, const Scenario& scenario, const Rollout& rollout) {
  constexpr int points = 32;
  constexpr double rounding = 1e-9;
  Growth growth;
  std::vector<double> start;
  double lowest = INFINITY;
  engine.trace(scenario, rollout, std::max(rollout.steps / points, 1), [&](Snapshot&& at) {
    const auto is_finite = [](double value) { return std::isfinite(value); };
    growth.overflows = growth.overflows || !std::ranges::all_of(at.state, is_finite) || !is_finite(at.energy);
    if (growth.overflows) return;
    if (start.empty()) start = at.state;
    lowest = std::min(lowest, at.energy);
    growth.end.energy = std::max(growth.end.energy, at.energy - lowest);
    growth.rounding.energy = std::max(growth.rounding.energy, rounding * std::abs(at.energy));
    for (int k = 0; k < std::ssize(start); ++k) {
      const double change = std::abs(at.state[k] - start[k]);
      if (change <= growth.end.state) continue;
      growth.end.state = change;
      growth.rounding.state = rounding * std::abs(start[k]);
      growth.entry = k;
    }
    growth.time = at.step * engine.problem().step();
    if (2 * at.step <= rollout.steps) growth.halfway = growth.end;
  });
  return growth;
}

std::string entry_text(const Problem& problem, int entry) {
  if (entry >= problem.states)
    return "the controller's state at " + node_text(problem, (entry - problem.states) / problem.controller.q);
  const auto node = std::ranges::upper_bound(problem.nodes, entry, {}, &Node::first_state) - 1;
  return fmt::format("{} of {}", state_text(*node->model, entry - node->first_state),
                     node_text(problem, static_cast<int>(node - problem.nodes.begin())));
}

}  // namespace

std::string runaway_doubt(Engine& engine, const Scenario& scenario, std::int64_t sample, const Rollout& rollout) {
  constexpr int most_factor = 64;
  const Problem& problem = engine.problem();
  Engine& exact = engine.in_f64();
  const Growth own = growth_of(exact, scenario, rollout);
  if (!own.goes_on() || own.time == 0) return {};

  // While the weights still change, so does the meaning of the energy.
  const Rollout whole{rollout.integration, std::max(rollout.steps, problem.steps)};
  Growth last = own;
  for (int factor = 2; !last.overflows && factor <= most_factor && can_prolong(problem, whole, factor); factor *= 2) {
    last = growth_of(exact, scenario, {whole.integration, factor * whole.steps});
    if (!last.goes_on()) return {};
  }
  // An integrator can feed a lossless plant too, but at most half as much with half the sub-step.
  const Growth finer =
      growth_of(exact, scenario, {{rollout.integration.integrator, 2 * rollout.integration.substeps}, rollout.steps});
  if (!finer.overflows && !finer.state_grows() && !(finer.energy_grows() && finer.end.energy > 0.7 * own.end.energy))
    return {};

  return fmt::format(
      "run {} keeps growing, and would not stay finite: by t = {:g}, {} has moved by {:.2g}{}{}. `phleet stability` "
      "shows whether the loop is unstable{}{}",
      sample, own.time, entry_text(problem, own.entry), own.end.state,
      own.energy_grows() ? fmt::format(", and the energy has risen by {:.2g}", own.end.energy) : "",
      last.time > own.time ? fmt::format(". It goes on so until t = {:g} at least", last.time) : "",
      problem.is_sampled() ? ", and the sampling.rate and delay that it bears" : "",
      problem.is_disturbed() || !scenario.disturbance.empty()
          ? ". If it is not, the disturbance is more than the plant and its inputs can hold"
          : "");
}

}  // namespace phleet::host
