#include <algorithm>

#include "host/analysis/stiffness.hpp"
#include "host/export/c_text.hpp"
#include "host/export/export.hpp"

namespace phleet::host {

std::string world_config(const Problem& problem, const Weights& weights) {
  constexpr double most_radians = 0.25;  // of the plant's fastest mode, in one of the example's steps
  const double plant = fastest_mode(problem);
  const double needed = std::fmin(std::ceil(problem.step() * plant / most_radians), 1e6);
  return fmt::format(
      R"(/* The sizes of the plant. */
#define WORLD_NODES {}
#define WORLD_STATES {}
#define WORLD_COUPLINGS {}
#define WORLD_DIMENSIONS {}
#define WORLD_OBSTACLES {}
#define WORLD_SAFE_DISTANCE {}
#define WORLD_STATE_WEIGHT {}
#define WORLD_CONTROL_WEIGHT {}
#define WORLD_HAS_BOUNDS {:d}
#define WORLD_DELAY {}
#define WORLD_LOSS {}
#define WORLD_SUBSTEPS {} /* the least, in each step of the horizon */
#define WORLD_LEAST_RATE {:.3g} /* about the least at which the controller is stable */
)",
      problem.node_count(), problem.states, problem.couplings.size(), problem.dimensions, problem.obstacles.size(),
      c_number(problem.safe_distance), c_number(problem.loss.state_weight), c_number(problem.loss.control_weight),
      problem.has_bounds(), c_number(problem.sampling.delay), c_number(problem.sampling.loss),
      std::max(4 * problem.substeps_in_step(problem.evaluation), static_cast<std::int64_t>(needed)),
      least_rate(problem, weights));
}

std::string world_source(const Problem& problem) {
  CArrays all;
  const auto reals = [&](const std::vector<double>& values) { return all.add("double", "numbers", values); };
  std::string text = "\n";
  std::string agents;
  std::string nodes;
  std::map<const PlantForm*, std::string> functions{{nullptr, "0"}};
  std::string equations;
  for (int i = 0; i < problem.node_count(); ++i) {
    const Node& node = problem.nodes[i];
    const NodeModel& model = *node.model;
    Names ridges;
    for (const Ridge& ridge : model.ridges) {
      ridges.push_back(fmt::format("{{{}, {}, {}, {}}}", static_cast<int>(ridge.shape), c_number(ridge.gain),
                                   c_number(ridge.offset), reals(ridge.direction)));
    }
    std::vector<double> inverse_bounds = model.bounds;
    for (double& bound : inverse_bounds) bound = 1 / bound;
    const auto [function, is_new] = functions.try_emplace(model.form.get(), fmt::format("equations_{}", i));
    if (is_new) equations += equations_source(*model.form, function->second);
    const Names arrays{reals(node.start),
                       reals(node.target),
                       reals(model.state_weights),
                       reals(model.quadratic.entries),
                       reals(model.structure().entries),
                       reals(model.ports.entries),
                       all.add("int", "position", model.position),
                       std::to_string(ridges.size()),
                       all.add("world_ridge", "ridges", ridges),
                       reals(inverse_bounds),
                       reals(model.parameters),
                       function->second};
    text += fmt::format("PHLEET_EXTERN const phleet_agent phleet_agent_{};\n", i);
    agents += fmt::format("  &phleet_agent_{},\n", i);
    nodes += fmt::format("  {{{}, {}, {},\n    {}}},\n", node.first_state, model.n, model.ports.rows,
                         fmt::join(arrays, ",\n    "));
  }
  text += fmt::format(
      "\nconst phleet_agent* const world_agents[] = {{\n{}}};\n\nconst world_node world_nodes[] = {{\n{}}};\n", agents,
      nodes);

  Names noise;
  std::ranges::transform(problem.sampling.noise, std::back_inserter(noise), c_number<double>);
  noise.resize(problem.m + 1, "0");
  text += fmt::format("\nconst double world_noise[] = {{{}}};\n", fmt::join(noise, ", "));
  text += "\nconst world_coupling world_couplings[] = {\n";
  for (const auto& [pair, block, listed] : problem.couplings)
    text += fmt::format("  {{{}, {}, {}}},\n", pair[0], pair[1], reals(block.entries));
  text += "  {0, 0, 0},\n};\n\nconst double world_obstacles[][4] = {\n";
  for (Obstacle obstacle : problem.obstacles) {
    std::vector<double>& at = obstacle.center;
    at.resize(kernels::max_dimensions);
    text += fmt::format("  {{{}, {}, {}, {}}},\n", c_number(at[0]), c_number(at[1]), c_number(at[2]),
                        c_number(obstacle.radius));
  }
  return "/* The plant's numbers. */\n#include <math.h>\n\n#include \"world.h\"\n\n" + all.text() + equations + text +
         "  {0},\n};\n";
}

}  // namespace phleet::host
