#include "host/report/response.hpp"

#include <fmt/format.h>

#include "host/problem/local.hpp"
#include "host/problem/names.hpp"

namespace phleet::host {
namespace {

struct SignalGroup {
  std::string name;
  bool is_input = false;
  std::vector<std::pair<int, double>> members{};  // where each is in a snapshot, and its target
  double peak = 0;
  double at_horizon = 0;
  int last_unsettled = -1;

  // A later peak is itself unsettled, so the band that counts is the last one.
  void observe(const Snapshot& snapshot, int horizon) {
    constexpr double band = 0.05;
    double largest = 0;
    for (const auto& [place, target] : members) {
      const double error = std::abs((is_input ? snapshot.input : snapshot.state)[place] - target);
      largest = std::isnan(error) ? INFINITY : std::max(largest, error);
    }
    peak = std::max(peak, largest);
    if (snapshot.step == horizon) at_horizon = largest;
    if (largest > band * peak || std::isinf(largest)) last_unsettled = snapshot.step;
  }
};

std::vector<SignalGroup> groups_of(const Problem& problem) {
  constexpr std::size_t most_groups = 100;
  std::vector<SignalGroup> groups;
  std::map<std::string, std::size_t> places;
  for (int i = 0; i < problem.node_count(); ++i) {
    const Node& node = problem.nodes[i];
    const auto add = [&](bool is_input, int index, int place, double target) {
      const auto [entry, is_new] = places.try_emplace(signal_group(*node.model, is_input, index), places.size());
      if (entry->second >= most_groups) return;
      if (is_new) groups.push_back({entry->first, is_input});
      groups[entry->second].members.emplace_back(place, target);
    };
    for (int r = 0; r < node.model->n; ++r) {
      // Without an energy or a weight, nothing asks a state to reach its target.
      if (!node.model->has_dynamics() || node.model->state_weights[r] > 0)
        add(false, r, node.first_state + r, node.target[r]);
    }
    for (int c = 0; c < node.model->inputs; ++c) add(true, c, i * problem.r + c, 0);
  }
  return groups;
}

}  // namespace

std::string with_unit(const std::string& name, const NodeModel& model, int state) {
  return model.units.empty() || model.units[state].empty() ? name : fmt::format("{} ({})", name, model.units[state]);
}

std::string signal_group(const NodeModel& model, bool is_input, int index) {
  constexpr std::size_t most_name_bytes = 80;
  return fmt::format("{}: {}", model.name.substr(0, most_name_bytes),
                     is_input ? input_text(model, index) : with_unit(state_text(model, index), model, index));
}

Json response_figures(const StepCheck& check) {
  const Problem& problem = check.engine().problem();
  std::vector<SignalGroup> groups = groups_of(problem);
  const int steps = 2 * problem.steps;
  check.engine().trace({problem.start()}, {check.rollout().integration, steps}, 1, [&](Snapshot&& snapshot) {
    const std::vector<double> motion = motion_at(problem, snapshot.step * problem.step());
    for (std::size_t k = 0; k < motion.size(); ++k) snapshot.state[k] -= motion[k];
    for (SignalGroup& group : groups) group.observe(snapshot, problem.steps);
  });
  Json figures = Json::array();
  for (const SignalGroup& group : groups) {
    const double settling = group.last_unsettled < steps ? (group.last_unsettled + 1) * problem.step() : NAN;
    figures.push_back({{"group", group.name},
                       {"input", group.is_input},
                       {"peak", rounded(group.peak)},
                       {"final_error", rounded(group.at_horizon)},
                       {"settling_time", rounded(settling)}});
  }
  return figures;
}

}  // namespace phleet::host
