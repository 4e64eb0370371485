#include <fmt/format.h>

#include <algorithm>

#include "host/api/session_state.hpp"
#include "host/io/run_files.hpp"
#include "host/io/text.hpp"
#include "host/system/machine.hpp"
#include "host/training/run_folder.hpp"
#include "host/weights/tensors.hpp"

namespace phleet {

Scenarios read_scenarios(const std::filesystem::path& file, const Problem& problem) {
  host::TensorFile read = host::parse_safetensors(host::read_file(file, host::most_tensor_bytes), file.string());
  Scenarios scenarios;
  for (auto& [name, tensor] : read.tensors) scenarios[name] = {std::move(tensor.shape), std::move(tensor.values)};
  host::check_scenarios(host::Access::unwrap(problem), scenarios, file.string());
  return scenarios;
}

std::string format_scenarios(const Problem& problem, const Scenarios& scenarios) {
  host::check_scenarios(host::Access::unwrap(problem), scenarios, "scenarios");
  return host::format_tensors(scenarios, {{"phleet", "scenario file"}});
}

void write_scenarios(const std::filesystem::path& file, const Problem& problem, const Scenarios& scenarios) {
  host::refuse_file_of_run(file);
  host::write_file(file, format_scenarios(problem, scenarios));
}

Scenarios Session::scenarios_of(const std::vector<Run>& runs, std::optional<double> duration) {
  const host::Problem& problem = state->problem();
  const int steps = duration ? problem.steps_in(*duration) : problem.steps;
  if (runs.empty()) throw InputError("runs: is empty. Give at least one");
  host::require_memory(24 * host::scenario_size(problem, steps) * static_cast<double>(runs.size()), "these scenarios");
  host::ScenarioList scenarios;
  const auto kind = [](const host::Scenario& s) {
    return std::tuple(s.draw.world, s.draw.purpose, s.draw.seed, s.draw.epoch, s.start.size(), s.target.size(),
                      s.factors.size(), s.disturbance.size(), s.noise.size(), s.lost.size());
  };
  for (const Run& run : runs) {
    const host::Scenario& added = scenarios.emplace_back(host::scenario_of(run));
    const bool has_other_nodes =
        !added.factors.empty() && added.factors.size() != problem.nodes.size() * problem.factors;
    if (kind(added) != kind(scenarios.front()) || std::ssize(added.start) != problem.states || has_other_nodes)
      throw InputError("runs: must all come from one job on this problem. Take each job's apart");
  }
  const host::EngineLease engine = state->engine({});
  return host::scenario_tensors(problem, engine->materialise(host::Samples::of(scenarios), steps, host::Detail::whole));
}

Variation parse_variation(const std::string& text) {
  const std::size_t equals = text.find('=');
  Variation variation{std::string(host::trimmed(text.substr(0, equals))), {""}};
  int depth = 0;
  for (const char c : equals == std::string::npos ? "" : text.substr(equals + 1)) {
    depth += c == '[' || c == '{' ? 1 : c == ']' || c == '}' ? -1 : 0;
    if (c == ',' && depth == 0) {
      variation.values.emplace_back();
    } else {
      variation.values.back() += c;
    }
  }
  for (std::string& value : variation.values) value = std::string(host::trimmed(value));
  if (variation.key.empty() || std::ranges::count(variation.values, "") > 0)
    throw InputError(fmt::format("--vary {}: write KEY=VALUE,VALUE, as in sampling.delay=0,0.05,0.1", text));
  return variation;
}

}  // namespace phleet
