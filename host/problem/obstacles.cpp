#include "host/problem/obstacles.hpp"

#include <cmath>

#include "kernels/spatial/solid.hpp"

namespace phleet::host {

double Obstacle::gap_to(const Place3& position) const {
  constexpr int axes = kernels::max_dimensions;
  const kernels::Obstacle<double> middle{{center[0], center[1], center[2]}, 0, 0};
  const auto solid = kernels::solid_from<double, axes>([&, own = outline()](auto read) { return read(middle, own); });
  return kernels::nearest_on<double, axes>(solid, {{position[0], position[1], position[2]}}).distance - radius;
}

kernels::Outline<double> Obstacle::outline() const {
  kernels::Outline<double> own{{}, std::cos(angle), std::sin(angle)};
  for (int c = 0; c < kernels::max_dimensions; ++c) {
    own.box.low[c] = c < dimensions ? low.at(c) : -HUGE_VAL;
    own.box.high[c] = c < dimensions ? high.at(c) : HUGE_VAL;
  }
  return own;
}

kernels::Box<double> Obstacle::extent() const {
  kernels::Box<double> box{{low[0], low[1], low[2]}, {high[0], high[1], high[2]}};
  for (int c = 0; c < 2 && angle != 0; ++c) {
    box.high[c] = std::abs(std::cos(angle)) * high.at(c) + std::abs(std::sin(angle)) * high.at(1 - c);
    box.low[c] = -box.high[c];
  }
  return box;
}

}  // namespace phleet::host
