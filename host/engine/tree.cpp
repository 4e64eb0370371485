#include "host/engine/tree.hpp"

#include <algorithm>
#include <numeric>
#include <span>
#include <tuple>

namespace phleet::host {
namespace {

using kernels::leaf_size;

struct Builder {
  const std::vector<Journey>& journeys;
  std::vector<int>& order;
  std::vector<kernels::Branch> branches{};
  std::vector<std::vector<int>> levels{};

  std::size_t widest_axis(std::span<const int> items) const {
    Journey widths{};
    for (std::size_t axis = 0; axis < widths.size(); ++axis) {
      const auto [low, high] = std::ranges::minmax(items, {}, [&](int i) { return journeys[i][axis]; });
      widths[axis] = journeys[high][axis] - journeys[low][axis];
    }
    return std::ranges::max_element(widths) - widths.begin();
  }

  // Returns the new branch's height.
  std::size_t grow(int begin, int end) {
    const int index = static_cast<int>(branches.size());
    branches.push_back({0, {begin, end}});
    std::size_t height = 0;
    if (end - begin > leaf_size) {
      const std::span<int> items = std::span(order).subspan(begin, end - begin);
      const std::size_t axis = widest_axis(items);
      const int half = (end - begin + leaf_size - 1) / leaf_size / 2 * leaf_size;  // keeps the leaves full
      // The whole journey settles ties, so the tree does not depend on how the nodes are numbered.
      std::ranges::nth_element(items, items.begin() + half, {},
                               [&](int i) { return std::tie(journeys[i][axis], journeys[i]); });
      const std::size_t left = grow(begin, begin + half);
      height = 1 + std::max(left, grow(begin + half, end));
    }
    branches[index].skip = static_cast<int>(branches.size());
    levels.resize(std::max(levels.size(), height + 1));
    levels[height].push_back(index);
    return height;
  }
};

}  // namespace

Topology build_tree(const std::vector<Journey>& journeys, std::vector<int>& order) {
  order.resize(journeys.size());
  std::iota(order.begin(), order.end(), 0);
  Builder builder{journeys, order};
  if (!journeys.empty()) builder.grow(0, static_cast<int>(journeys.size()));
  Topology tree;
  tree.branches = std::move(builder.branches);
  for (const std::vector<int>& level : builder.levels) {
    const int begin = static_cast<int>(tree.by_height.size());
    tree.by_height.insert(tree.by_height.end(), level.begin(), level.end());
    tree.heights.push_back({begin, static_cast<int>(tree.by_height.size())});
  }
  return tree;
}

}  // namespace phleet::host
