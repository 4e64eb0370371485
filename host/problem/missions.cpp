#include "host/problem/missions.hpp"

#include <algorithm>
#include <bit>
#include <span>
#include <utility>

#include "kernels/world/random.hpp"

namespace phleet::host {
namespace {

using Place = std::array<double, kernels::max_dimensions>;

double squared_distance(const Place& a, std::span<const double> b) {
  double squared = 0;
  for (std::size_t c = 0; c < b.size(); ++c) squared += (a[c] - b[c]) * (a[c] - b[c]);
  return squared;
}

// The obstacles that a place must keep clear of, listed for each cell of a grid over the missions' box.
class Clearances {
 public:
  explicit Clearances(const Problem& source) : problem(source) {
    if (problem.missions.spacing == 0 || problem.obstacles.empty()) return;
    across = static_cast<int>(std::pow(static_cast<double>(problem.obstacles.size()), 1.0 / problem.dimensions));
    cells.resize(std::lround(std::pow(across, problem.dimensions)));
    for (const Obstacle& obstacle : problem.obstacles) {
      std::array<int, kernels::max_dimensions> low{};
      std::array<int, kernels::max_dimensions> high{};
      for (int c = 0; c < problem.dimensions; ++c) {
        low.at(c) = cell_along(c, obstacle.center.at(c) + obstacle.extent().low[c] - reach_of(obstacle));
        high.at(c) = cell_along(c, obstacle.center.at(c) + obstacle.extent().high[c] + reach_of(obstacle));
      }
      for (int z = low[2]; z <= high[2]; ++z) {
        for (int y = low[1]; y <= high[1]; ++y) {
          for (int x = low[0]; x <= high[0]; ++x) cells[x + across * (y + across * z)].push_back(&obstacle);
        }
      }
    }
  }

  bool is_blocked(const Place& place) const {
    if (cells.empty()) return false;
    int cell = 0;
    for (int c = problem.dimensions - 1; c >= 0; --c) cell = across * cell + cell_along(c, place[c]);
    return std::ranges::any_of(cells[cell], [&](const Obstacle* obstacle) {
      const double reach = reach_of(*obstacle);
      if (obstacle->kind != Obstacle::Kind::ball) return obstacle->gap_to(place) < reach;
      return reach > 0 && squared_distance(place, obstacle->center) < reach * reach;
    });
  }

 private:
  double reach_of(const Obstacle& obstacle) const {
    return problem.missions.spacing + obstacle.radius - problem.safe_distance;
  }
  int cell_along(int c, double x) const {
    const double width = problem.missions.high[c] - problem.missions.low[c];
    return width > 0 ? static_cast<int>(std::clamp((x - problem.missions.low[c]) / width * across, 0.0, across - 1.0))
                     : 0;
  }

  const Problem& problem;
  int across = 0;
  std::vector<std::vector<const Obstacle*>> cells;
};

// Places that keep their distance, in a hashed grid of cells as wide as that.
class Scatter {
 public:
  explicit Scatter(const Problem& source)
      : problem(source), spacing(source.missions.spacing), last_in_bucket(std::bit_ceil(2U * source.bodies), -1) {
    for (int c = 0; c < problem.dimensions; ++c)
      cell = std::max({cell, spacing, 1e-9 * (problem.missions.high[c] - problem.missions.low[c])});
  }

  const std::vector<Place>& places() const { return all; }

  void add_if_free(const Place& place) {
    Cell own{};
    for (int c = 0; c < problem.dimensions; ++c)
      own[c] = static_cast<std::int64_t>((place[c] - problem.missions.low[c]) / cell);
    if (is_near_another(place, own)) return;
    earlier.push_back(std::exchange(last_in_bucket[bucket_of(own)], static_cast<int>(all.size())));
    all.push_back(place);
  }

 private:
  using Cell = std::array<std::int64_t, kernels::max_dimensions>;

  std::size_t bucket_of(const Cell& at) const {
    const auto word = [&](std::size_t c) { return static_cast<std::uint64_t>(at[c]); };
    return (word(0) + 0x9E3779B1 * word(1) + 0x85EBCA77 * word(2)) & (last_in_bucket.size() - 1);
  }

  bool is_near_another(const Place& place, const Cell& own) const {
    constexpr std::array shifts{0, -1, 1};
    const int around = problem.dimensions == 1 ? 3 : problem.dimensions == 2 ? 9 : 27;
    for (int k = 0; k < around && spacing > 0; ++k) {
      const Cell beside{own[0] + shifts[k % 3], own[1] + shifts[k / 3 % 3], own[2] + shifts[k / 9]};
      for (int other = last_in_bucket[bucket_of(beside)]; other >= 0; other = earlier[other]) {
        if (squared_distance(place, all[other]) < spacing * spacing) return true;
      }
    }
    return false;
  }

  const Problem& problem;
  double spacing;
  double cell = 1e-30;
  std::vector<Place> all;
  std::vector<int> last_in_bucket;
  std::vector<int> earlier;  // in the same bucket
};

// Writes the positions into `states`. Where the earlier bodies have left no room, it begins again.
bool scatter(const Problem& problem, const Clearances& clearances, const kernels::Draw& draw, std::int64_t sample,
             int block, std::int64_t patience, std::vector<double>& states) {
  constexpr int most_misses = 20'000;
  const MissionSpec& box = problem.missions;
  const std::int64_t most_tries = patience * (200'000 + std::int64_t{300} * problem.bodies);
  std::optional<Scatter> placed(problem);
  for (std::int64_t tries = 0, misses = 0; std::ssize(placed->places()) < problem.bodies; ++tries) {
    if (tries == most_tries) return false;
    const auto bits = kernels::random_bits(
        draw, sample, {static_cast<int>(tries & 0x3FFFFFFF), block, static_cast<int>(tries >> 30)});
    Place place{};
    for (int c = 0; c < problem.dimensions; ++c)
      place[c] = box.low[c] + (box.high[c] - box.low[c]) * kernels::to_uniform<double>(bits.v[c]);
    const std::size_t before = placed->places().size();
    if (!clearances.is_blocked(place)) placed->add_if_free(place);
    misses = placed->places().size() > before ? 0 : misses + 1;
    if (misses > 0 && misses % most_misses == 0) placed.emplace(problem);
  }
  auto place = placed->places().begin();
  for (const Node& node : problem.nodes) {
    if (node.model->position.empty()) continue;
    for (int c = 0; c < problem.dimensions; ++c) states[node.first_state + node.model->position[c]] = (*place)[c];
    ++place;
  }
  return true;
}

std::optional<Mission> try_mission(const Problem& problem, const kernels::Draw& draw, std::int64_t sample,
                                   std::int64_t patience) {
  Mission mission{problem.start(), problem.target()};
  const Clearances clearances(problem);
  const bool fits = scatter(problem, clearances, draw, sample, kernels::Address::mission, patience, mission.start) &&
                    scatter(problem, clearances, draw, sample, kernels::Address::mission + 1, patience, mission.target);
  return fits ? std::optional(std::move(mission)) : std::nullopt;
}

}  // namespace

std::optional<Mission> fixed_mission(const Problem& problem) {
  return try_mission(problem, {.purpose = kernels::Purpose::fixed_mission, .seed = problem.training.seed}, 0, 1);
}

Mission draw_mission(const Problem& problem, const kernels::Draw& draw, std::int64_t sample) {
  if (std::optional<Mission> mission = try_mission(problem, draw, sample, 100)) return std::move(*mission);
  return {std::vector<double>(problem.states, NAN), problem.target()};
}

}  // namespace phleet::host
