#include "host/analysis/near_pairs.hpp"

#include <algorithm>

namespace phleet::host {
namespace {

constexpr int most_snapshots = 200;

// A body, or an obstacle with id −1 − index.
struct Thing {
  int id = 0;
  std::array<double, kernels::max_dimensions> at{};
  double inset = 0;
};

std::vector<Thing> things_in(const Problem& problem, const std::vector<double>& state) {
  std::vector<Thing> things;
  for (int i = 0; i < problem.node_count(); ++i) {
    const Node& node = problem.nodes[i];
    if (node.model->position.empty()) continue;
    Thing body{i};
    std::ranges::transform(node.model->position, body.at.begin(),
                           [&](int entry) { return state[node.first_state + entry]; });
    if (std::isfinite(body.at[0] + body.at[1] + body.at[2])) things.push_back(body);
  }
  for (int o = 0; o < std::ssize(problem.obstacles); ++o) {
    things.push_back({-1 - o, {}, problem.obstacles[o].radius - problem.safe_distance});
    std::ranges::copy(problem.obstacles[o].center, things.back().at.begin());
  }
  return things;
}

// Calls visit(a, b), in both orders, for things in the same or touching cells of a grid.
template <class Visit>
void for_each_nearby(const std::vector<Thing>& things, double cell_size, int dimensions, Visit&& visit) {
  using Cell = std::array<double, kernels::max_dimensions>;
  std::map<Cell, std::vector<const Thing*>> cells;
  for (const Thing& thing : things) {
    Cell cell{};
    std::ranges::transform(thing.at, cell.begin(), [&](double x) { return std::floor(x / cell_size); });
    cells[cell].push_back(&thing);
  }
  const int around = static_cast<int>(std::lround(std::pow(3, dimensions)));
  for (const auto& [cell, members] : cells) {
    for (int shift = 0; shift < around; ++shift) {
      Cell beside = cell;
      for (int c = 0, digits = shift; c < dimensions; ++c, digits /= 3) beside[c] += digits % 3 - 1;
      const auto others = cells.find(beside);
      if (others == cells.end()) continue;
      for (const Thing* a : members) {
        for (const Thing* b : others->second) visit(*a, *b);
      }
    }
  }
}

}  // namespace

std::vector<Aim> near_pairs(Engine& engine, const Rollout& rollout, double cutoff, std::size_t most) {
  const Problem& problem = engine.problem();
  if (problem.bodies * (problem.bodies + problem.obstacles.size()) <= 4096) cutoff = INFINITY;
  double widest = 0;
  for (const Obstacle& obstacle : problem.obstacles) widest = std::max(widest, obstacle.radius);

  std::map<Aim, double> least;
  engine.trace(problem.start(), rollout, 1 + rollout.steps / most_snapshots, [&](Snapshot&& snapshot) {
    for_each_nearby(things_in(problem, snapshot.state), std::max(cutoff + widest, 1e-9), problem.dimensions,
                    [&](const Thing& a, const Thing& b) {
                      if (a.id < 0 || (b.id >= 0 && b.id <= a.id)) return;
                      const double d = std::hypot(a.at[0] - b.at[0], a.at[1] - b.at[1], a.at[2] - b.at[2]) - b.inset;
                      if (d > cutoff) return;
                      double& known = least.try_emplace({a.id, b.id}, d).first->second;
                      known = std::min(known, d);
                    });
  });

  std::vector<std::pair<Aim, double>> ranked(least.begin(), least.end());
  std::ranges::stable_sort(ranked, {}, &std::pair<Aim, double>::second);
  std::vector<Aim> aims(std::min(most, ranked.size()));
  for (std::size_t i = 0; i < aims.size(); ++i) aims[i] = ranked[i].first;
  return aims;
}

}  // namespace phleet::host
