// What bodies must keep out of: balls, boxes and walls.
#pragma once

#include <array>
#include <span>

#include "kernels/interface/parts.hpp"

namespace phleet::host {

using Place3 = std::array<double, kernels::max_dimensions>;

// All that is within `radius` of a box around the centre. A ball's box is a point, and a wall's a half-space.
struct Obstacle {
  enum class Kind : std::uint8_t { ball, box, wall };

  Kind kind{};
  int dimensions = 0;
  Place3 center{};
  double radius = 0;
  Place3 low{};  // from the centre, along the box's own axes
  Place3 high{};
  double angle = 0;

  // How far a position is outside; negative inside.
  double gap_to(const Place3& position) const;
  // Axes that the bodies lack have no end.
  kernels::Outline<double> outline() const;
  // How far its box reaches from the centre along the world's axes.
  kernels::Box<double> extent() const;
};

}  // namespace phleet::host
