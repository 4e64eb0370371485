// The barrier's potential is infinite at d = D. So bodies cannot get there while the rest of the energy is bounded
// below, and the total stays finite.
#include <fmt/format.h>

#include <algorithm>

#include "host/analysis/certificate.hpp"
#include "host/engine/engine.hpp"

namespace phleet::host {

std::vector<Condition> barrier_conditions(const Problem& problem, const Weights& weights) {
  std::vector<Condition> conditions;
  const auto add = [&](const char* name, const std::string& doubt, const std::string& reason, double margin = NAN) {
    const std::string why_not = doubt.starts_with("not shown") ? doubt : "not shown: " + doubt;
    conditions.push_back(
        {std::string("no collision: ") + name, doubt.empty(), doubt.empty() ? reason : why_not, margin});
  };
  const double barrier = gains_in_force(problem, weights)[kernels::Gain::barrier];
  add("the barrier is on", gain_doubt(problem, weights, kernels::Gain::barrier),
      fmt::format("the barrier in force is {:.3g}", barrier), barrier);

  std::string doubt = passivity_doubt(problem);
  if (problem.controller.kind == ControllerKind::mlp)
    doubt = "an MLP can push bodies through any barrier. Use kind = \"port_hamiltonian\" or \"none\"";
  add("nothing creates energy", doubt,
      "plant and controller are passive, and a disturbance does finite work in a finite time");

  doubt = plant_floor_doubt(problem);
  add("the energies are bounded below", doubt.empty() ? controller_floor_doubt(problem, weights) : doubt,
      "so only a finite energy can go into the barrier, in any slice");

  doubt = problem.has_input_limits ? "under an `input_limit`" : "";
  if (problem.is_sampled()) doubt += doubt.empty() ? "under [sampling]" : " and [sampling]";
  add("the barrier acts in full and at once",
      doubt.empty() ? ""
                    : doubt + ", its force is not the one that the proof needs. Measure safety with sweep and falsify",
      "there is no input_limit, and no [sampling]");
  return conditions;
}

bool barrier_holds(const Problem& problem, const Weights& weights) {
  return problem.senses() && std::ranges::all_of(barrier_conditions(problem, weights), &Condition::holds);
}

Condition start_condition(const Problem& problem) {
  Condition condition{"no collision: bodies start apart", true, "there is no distance to keep"};
  if (!problem.has_distances()) return condition;
  if (problem.has_missions() && problem.missions.spacing <= problem.safe_distance) {
    return {condition.name, false,
            "missions.spacing is not over safety.distance, so bodies can start in collision. Raise it",
            problem.missions.spacing};
  }
  const auto engine =
      make_engine(problem, first_weights(problem), {.device = Device::cpu, .precision = Precision::f64, .threads = 1});
  engine->evaluate(Samples::of(Starts{problem.start()}), {}, false, [&](Evaluated&& run) {
    const kernels::Outcome& at = run.outcome;
    condition.margin = at.closest;
    condition.holds = at.closest > problem.safe_distance;
    condition.detail =
        condition.holds
            ? fmt::format(
                  "the least distance is {:.4g} at the unperturbed start; the proof covers any other that is over {:g} "
                  "too",
                  at.closest, problem.safe_distance)
            : fmt::format("node {} starts {:.4g} from {} {}, which is not over safety.distance. Move them apart",
                          at.first, at.closest, at.second < 0 ? "obstacle" : "node",
                          at.second < 0 ? -1 - at.second : at.second);
  });
  return condition;
}

}  // namespace phleet::host
