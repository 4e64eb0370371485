// [safety]
#include <fmt/format.h>

#include <algorithm>

#include "host/problem/sections.hpp"

namespace phleet::host {
namespace {

Place3 read_place(const Value& value, int dimensions) {
  Place3 place{};
  std::ranges::copy(value.reals(dimensions, fmt::format("the bodies move in {} dimensions", dimensions)),
                    place.begin());
  return place;
}

Obstacle read_box(const Value& table, int dimensions) {
  const Place3 low = read_place(table["low"], dimensions);
  const Place3 high = read_place(table["high"], dimensions);
  Obstacle box{Obstacle::Kind::box, dimensions};
  for (int c = 0; c < dimensions; ++c) {
    if (high.at(c) < low.at(c))
      table["high"].at(c).fail("is under `low`. Give the least corner as low, and the greatest as high");
    box.center.at(c) = (low.at(c) + high.at(c)) / 2;
    box.high.at(c) = (high.at(c) - low.at(c)) / 2;
    box.low.at(c) = -box.high.at(c);
  }
  return box;
}

Obstacle read_obstacle(const Value& entry, int dimensions) {
  entry.with_keys({"center", "radius", "low", "high", "angle"});
  if (!entry["low"] && !entry["high"]) {
    if (entry["angle"]) entry["angle"].fail("turns a box, and this is a ball. Remove it, or give `low` and `high`");
    return {Obstacle::Kind::ball, dimensions, read_place(entry["center"], dimensions),
            entry["radius"].real(Sign::non_negative)};
  }
  if (entry["center"] || entry["radius"])
    entry.fail("is either a ball, with `center` and `radius`, or a box, with `low` and `high`. Keep one pair");
  Obstacle box = read_box(entry, dimensions);
  box.angle = entry["angle"].real(Sign::any, 0);
  if (box.angle != 0 && dimensions < 2) entry["angle"].fail("needs bodies that move in 2 or 3 dimensions. Remove it");
  return box;
}

void add_walls(const Value& table, Problem& problem) {
  const Obstacle room = read_box(table.with_keys({"low", "high"}), problem.dimensions);
  for (int c = 0; c < problem.dimensions; ++c) {
    for (const bool is_low : {true, false}) {
      Obstacle& wall = problem.obstacles.emplace_back(room);
      wall.kind = Obstacle::Kind::wall;
      wall.center.at(c) = table[is_low ? "low" : "high"].at(c).real();
      std::fill_n(wall.low.begin(), problem.dimensions, -HUGE_VAL);
      std::fill_n(wall.high.begin(), problem.dimensions, HUGE_VAL);
      (is_low ? wall.high : wall.low).at(c) = 0;
    }
  }
}

}  // namespace

void read_safety(const Value& root, Problem& problem) {
  const Value safety = root["safety"].with_keys({"distance", "arrival", "obstacles", "room"});
  if (!safety && problem.bodies < 2) return;
  problem.safe_distance = safety["distance"].real(Sign::non_negative);
  problem.arrival = safety["arrival"].real(Sign::non_negative, problem.safe_distance);

  const Value list = safety["obstacles"];
  if (list.size() > 0 && problem.bodies == 0)
    list.fail("have nothing to keep out, as no node has a `position`. Add one, or remove them");
  if (safety["room"] && problem.bodies == 0)
    safety["room"].fail("has nothing to keep in, as no node has a `position`. Add one, or remove it");
  if (list.size() > limits::nodes)
    list.fail(fmt::format("has {} entries, and the limit is {}", list.size(), limits::nodes));
  for (std::size_t o = 0; o < list.size(); ++o)
    problem.obstacles.push_back(read_obstacle(list.at(o), problem.dimensions));
  if (safety["room"]) add_walls(safety["room"], problem);
  problem.has_boxes =
      std::ranges::any_of(problem.obstacles, [](const Obstacle& o) { return o.kind != Obstacle::Kind::ball; });
}

}  // namespace phleet::host
