// The topology of the broad phase's trees.
#pragma once

#include <array>
#include <vector>

#include "kernels/interface/parts.hpp"

namespace phleet::host {

// Where a thing starts, then where it ends. Things close in both tend to stay close between.
using Journey = std::array<double, std::size_t{2} * kernels::max_dimensions>;

// The arrays of a kernels::Tree.
struct Topology {
  std::vector<kernels::Branch> branches;
  std::vector<int> by_height;
  std::vector<kernels::Range> heights;
};

// Splits at medians, and leaves in `order` the things' indices, leaf by leaf.
Topology build_tree(const std::vector<Journey>& journeys, std::vector<int>& order);

}  // namespace phleet::host
