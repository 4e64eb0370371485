// Where the bodies are, and which of them may be near each other in any sample of the tile.
//
// Large fleets use a tree of boxes. Its topology comes from the set-up; the boxes are fitted anew
// at each use, so the answer is always that of testing all pairs.
#pragma once

#include "kernels/interface/job.hpp"
#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
using Point = Vec<typename T::Lane, decltype(T::Shape::dimensions)::value>;

// Which entry of e_i is coordinate c of the node's position, or −1.
template <class T>
PHLEET_DEVICE int position_entry(const T& t, int i, int c) {
  if constexpr (T::Shape::general) {
    return t.model.nodes[i].position[c];
  } else {
    return t.shape.m + c;
  }
}

// Coordinate c of the position of node i's target: a plain number, unless each sample has its own.
template <class T>
PHLEET_DEVICE auto target_position(const T& t, int i, int c) {
  if constexpr (T::Shape::rough) {
    return t.conditions(i)[ConditionRow::target + c];
  } else {
    return t.model.target_positions[i * max_dimensions + c];
  }
}

template <class T, class Lane>
PHLEET_DEVICE Point<T> position(const T& t, Cells<Lane> state, int i) {
  Point<T> point{};
  repeat(t.shape.dimensions, [&](int c) {
    const int entry = position_entry(t, i, c);
    if (entry >= 0) point[c] = t.e(state, i)[entry] + target_position(t, i, c);
  });
  return point;
}

// Its adjoint: λ's position entries get factor · direction.
template <class T, class Lane, class Direction>
PHLEET_DEVICE void pull_position(const T& t, int i, Lane factor, const Direction& direction) {
  repeat(t.shape.dimensions, [&](int c) {
    const int entry = position_entry(t, i, c);
    if (entry >= 0) t.e(t.current(), i)[entry] += factor * direction[c];
  });
}

template <class T, class A, class B>
PHLEET_DEVICE Point<T> difference(const T& t, const A& a, const B& b) {
  Point<T> d;
  repeat(t.shape.dimensions, [&](int c) { d[c] = a[c] - b[c]; });
  return d;
}

// d = max(‖q − center‖ − radius + D, 0)
template <class Lane>
PHLEET_DEVICE Lane obstacle_distance(Lane to_center, RealOf<Lane> inset) {
  return max(Lane{}, to_center - inset);
}

// A sample that has diverged to NaN stays out of the box, and so spoils no other.
template <bool Swept, class T>
PHLEET_DEVICE void fit_leaf(const T& t, int leaf) {
  using Lane = typename T::Lane;
  using Real = typename T::Real;
  const Range bodies = t.model.body_tree.branches[leaf].items;
  Box<Real> box{};
  repeat(t.shape.dimensions, [&](int c) {
    Lane low(infinity<Real>);
    Lane high(-infinity<Real>);
    PHLEET_ROLLED
    for (int b = bodies.begin; b < bodies.end; ++b) {
      const Lane now = t.place(b)[c];
      const Lane before = Swept ? now - t.place(b)[t.shape.dimensions + c] : now;
      low = min(min(before, now), low);
      high = max(max(before, now), high);
    }
    box.low[c] = t.team.least(low);
    box.high[c] = t.team.greatest(high);
  });
  if (t.team.leads()) t.boxes()[leaf] = box;
}

template <bool Swept, class T>
PHLEET_DEVICE void fit_boxes(const T& t) {
  const Tree& tree = t.model.body_tree;
  t.team.for_each(tree.heights[0].end, [&](int k) { fit_leaf<Swept>(t, tree.by_height[k]); });
  t.team.sync();
  const auto branches_of = [&](int round) { return tree.heights[round + 1].end - tree.heights[round + 1].begin; };
  t.team.in_rounds(tree.height_count - 1, branches_of, [&](int round, int k) {
    const int b = tree.by_height[tree.heights[round + 1].begin + k];
    const auto& left = t.boxes()[b + 1];
    const auto& right = t.boxes()[tree.branches[b + 1].skip];
    repeat(t.shape.dimensions, [&](int c) {
      t.boxes()[b].low[c] = min(left.low[c], right.low[c]);
      t.boxes()[b].high[c] = max(left.high[c], right.high[c]);
    });
  });
}

// Calls visit(items) for each leaf that overlaps `query` and has an item from `first_item` on.
template <class T, class Real, class Visit>
PHLEET_DEVICE void search(const T& t, const Tree& tree, const Box<Real>* boxes, const Box<Real>& query, int first_item,
                          Visit&& visit) {
  for (int b = 0; b < tree.size;) {
    const Branch branch = tree.branches[b];
    int apart = int{branch.items.end <= first_item};
    repeat(t.shape.dimensions,
           [&](int c) { apart |= int{boxes[b].low[c] > query.high[c]} | int{boxes[b].high[c] < query.low[c]}; });
    if (apart == 0 && branch.skip == b + 1) visit(branch.items);
    b = apart != 0 ? branch.skip : b + 1;
  }
}

template <bool Swept, bool Once, class T, class Radius, class NearBodies, class NearObstacles>
PHLEET_DEVICE void search_trees(const T& t, Radius&& radius, NearBodies&& near_bodies, NearObstacles&& near_obstacles) {
  using Real = typename T::Real;
  const Tree& tree = t.model.body_tree;
  const Sizes& sizes = t.model.sizes;
  fit_boxes<Swept>(t);
  // One worker searches once for a whole leaf. Several are better spent on a body each.
  t.team.for_each(T::Team::serial ? tree.heights[0].end : sizes.bodies, [&](int k) {
    const int leaf = tree.by_height[T::Team::serial ? k : k / leaf_size];
    const Range mine = T::Team::serial ? tree.branches[leaf].items : Range{k, k + 1};
    const Real margin = Real(1.001) * radius();  // covers the rounding of the boxes
    Box<Real> query{};
    repeat(t.shape.dimensions, [&](int c) {
      query.low[c] = t.boxes()[leaf].low[c] - margin;
      query.high[c] = t.boxes()[leaf].high[c] + margin;
    });
    search(t, tree, t.boxes(), query, Once ? mine.begin : 0, [&](Range others) {
      for (int b = mine.begin; b < mine.end; ++b) {
        near_bodies(b, Range{Once && others.begin <= b ? b + 1 : others.begin, others.end});
      }
    });
    search(t, t.model.obstacle_tree, t.model.obstacle_boxes, query, 0, [&](Range obstacles) {
      for (int b = mine.begin; b < mine.end; ++b) near_obstacles(b, obstacles);
    });
  });
}

// Calls near_bodies(b, others) and near_obstacles(b, obstacles) for ranges that hold everything
// within radius() of body b. With Once, only later bodies are offered; else `others` may hold b.
// All calls for one body go to one worker. The places must be published and synchronised.
template <bool Swept, bool Once, class T, class Radius, class NearBodies, class NearObstacles>
PHLEET_DEVICE void for_each_neighbour(const T& t, Radius&& radius, NearBodies&& near_bodies,
                                      NearObstacles&& near_obstacles) {
  if constexpr (T::Team::has_broad_phase) {
    if (t.model.body_tree.size > 0) {
      search_trees<Swept, Once>(t, radius, near_bodies, near_obstacles);
      return;
    }
  }
  const Sizes& sizes = t.model.sizes;
  t.team.for_each(sizes.bodies, [&](int b) {
    near_bodies(b, Range{Once ? b + 1 : 0, sizes.bodies});
    if (sizes.obstacles > 0) near_obstacles(b, Range{0, sizes.obstacles});
  });
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
