#include "host/export/drives.hpp"

#include <fmt/format.h>

#include "host/blocks/drive.hpp"

namespace phleet::host {
namespace {

const NodeFunctions::Spelling on_a_robot{.time = "(phleet_real)time"};

void trace_drive(NodeFunctions::Body& body) {
  const Problem& problem = body.node.problem;
  tracing::ModelBlock& model = body.model(
      {kernels::abi::Role::links, kernels::abi::Index::only, 0, 0, 0, static_cast<int>(problem.gains.size())});
  const auto [input, memory_rate] = tracing::DriveBlock(model).act(body.argument("u", problem.m));
  body.give("a", "=", tracing::resized(input, problem.r));
  body.give("memory_rate", "=", tracing::resized(memory_rate, problem.memory));
}

std::vector<double> gain_factors(const Problem& problem, const Weights& weights) {
  std::vector<double> factors;
  const WeightLayout layout(problem);
  for (const std::string& name : problem.gains) factors.push_back(std::exp(weights.values[layout[name].offset]));
  return factors;
}

// One function for each kind, and one of that name that chooses among them.
std::string by_kind(const NodeFunctions& functions, const char* name, const char* parameters, const Names& arguments) {
  std::string text;
  std::string cases;
  for (std::size_t k = 0; k < functions.bodies().size(); ++k) {
    text += fmt::format("static void {}_{}({}) {{\n  (void){};\n{}}}\n\n", name, k, parameters,
                        fmt::join(arguments, ", (void)"), functions.bodies()[k]);
    cases += fmt::format("  if (kind == {0}) {1}_{0}({2});\n", k, name, fmt::join(arguments, ", "));
  }
  return text + fmt::format("static void {}(int kind, {}) {{\n{}}}\n", name, parameters, cases);
}

}  // namespace

bool exports_drives(const Problem& problem) {
  return problem.has_drives || std::ranges::any_of(problem.nodes, [](const Node& node) {
           const NodeModel& model = *node.model;
           return model.inputs != model.outputs || model.has_motion() ||
                  !std::ranges::all_of(model.input_limit, &Interval::is_symmetric);
         });
}

void trace_motion(NodeFunctions::Body& body) { body.give("target", "+=", body.model({}, true).shift); }

DriveFunctions::DriveFunctions(const Problem& problem, const Weights& weights)
    : drives(problem, on_a_robot, trace_drive, gain_factors(problem, weights)),
      motions(problem, on_a_robot, trace_motion) {}

std::string DriveFunctions::equations() const {
  return by_kind(motions, "add_motion", "const phleet_real* numbers, double time, phleet_real* target",
                 {"numbers", "time", "target"}) +
         '\n' +
         by_kind(drives, "run_drive",
                 "const phleet_real* numbers, double time, const phleet_real* x, const phleet_real* target,\n"
                 "    const phleet_real* u, const phleet_real* memory, phleet_real* a, phleet_real* memory_rate",
                 {"numbers", "time", "x", "target", "u", "memory", "a", "memory_rate"});
}

}  // namespace phleet::host
