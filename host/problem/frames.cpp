#include "host/problem/frames.hpp"

#include <fmt/format.h>

#include <numbers>

#include <algorithm>

#include "host/problem/local.hpp"
#include "host/problem/names.hpp"

namespace phleet::host {
namespace {

// A body with no momentum stands still on the ground, and so drifts backward in a frame that moves.
std::vector<double> frame_velocity(Node node, const double* target, double time) {
  const NodeModel& model = *node.model;
  node.target.assign(target, target + model.n);
  node = with_target_at(std::move(node), time);
  std::vector<double> still(model.n);
  for (const int entry : model.position) still[entry] = node.target[entry];
  std::vector<double> velocity(model.position.size());
  if (still == node.target) return velocity;
  const LocalValues at = values_at(node, still, {time});
  for (std::size_t c = 0; c < velocity.size(); ++c) {
    const int entry = model.position[c];
    for (int r = 0; r < model.n; ++r)
      velocity[c] += (at.dissipation(entry, r) - at.interconnection(entry, r)) * at.gradient[r];
  }
  return velocity;
}

}  // namespace

std::optional<FrameFault> frame_fault_of(const Problem& problem, const Scenario& scenario) {
  if (!problem.has_distances()) return {};
  const bool by_ground = !problem.obstacles.empty();
  std::vector<double> common(by_ground ? problem.dimensions : 0);
  std::string others = "the obstacles are";
  for (int i = 0; i < problem.node_count(); ++i) {
    const Node& node = problem.nodes[i];
    if (node.model->position.empty()) continue;
    const std::vector<double> own =
        frame_velocity(node, scenario.target_of(node), problem.duration / std::numbers::phi);
    if (common.empty()) {
      common = own;
      others = "that of " + node_text(problem, i) + " is";
    }
    const auto is_same = [](double a, double b) {
      return !(std::abs(a - b) > 1e-6 * std::max(std::abs(a), std::abs(b)));
    };
    if (std::ranges::equal(own, common, is_same)) continue;
    return FrameFault{
        i,
        fmt::format(
            "gives the position of {} in a frame that moves at [{:.4g}], and {} in one that moves at [{:.4g}]. So the "
            "distances between them are not those on the ground, and collisions are missed. Make the targets' {}",
            node_text(problem, i), fmt::join(own, ", "), others, fmt::join(common, ", "),
            by_ground ? "momenta 0" : "velocities equal, or 0")};
  }
  return {};
}

}  // namespace phleet::host
