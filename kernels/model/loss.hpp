// The terms of the loss that depend on one grid point's state. Each adds its derivative to λ.
#pragma once

#include "kernels/model/proximity.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Σ w e² over this worker's nodes. Calls use(i, r, w e) for each entry.
template <class T, class Lane, class Use>
PHLEET_DEVICE Lane state_cost(const T& t, Cells<Lane> state, Use&& use) {
  Lane total{};
  t.for_each_node([&](int i) {
    const auto* w = t.model.state_weights + std::ptrdiff_t{i} * t.shape.n;
    Lane node_total{};
    repeat(t.n_of(i), [&](int r) {
      const Lane e = t.e(state, i)[r];
      const Lane weighted = w[r] * e;
      node_total += weighted * e;
      use(i, r, weighted);
    });
    total += node_total;
  });
  return total;
}

template <class Lane>
struct Charge {
  Lane value;
  Lane slope;
};

// penalty(d) and its slope where d < reach, and 0 elsewhere. The slope at d = 0 is 0.
template <class Lane, class Real>
PHLEET_DEVICE Charge<Lane> penalty(const Model<Real>& model, Lane d) {
  Charge<Lane> p;
  if (model.penalty == Penalty::hinge) {
    const Lane gap = model.reach - d;
    p = {gap * gap, Real(-2) * gap};
  } else if (model.penalty == Penalty::softened) {
    const Lane inverse = Real(1) / (d * d + model.epsilon);
    p = {inverse, Real(-2) * d * inverse * inverse};
  } else {
    const Lane inverse = Real(1) / (d + model.epsilon);
    p = {inverse * inverse, Real(-2) * inverse * inverse * inverse};
  }
  const Lane reach(model.reach);
  return {if_less(d, reach, p.value, Lane{}), if_less(d, reach, if_less(Lane{}, d, p.slope, Lane{}), Lane{})};
}

// Σ penalty(d) over this worker's share. `weight` multiplies the derivative only.
template <class T, class Lane>
PHLEET_DEVICE Lane collision_cost(const T& t, Cells<Lane> state, Lane weight) {
  using Real = typename T::Real;
  // One worker can push both bodies of a pair. Several each push their own, and meet it twice.
  constexpr bool once = T::Team::serial;
  const Model<Real>& model = t.model;
  t.for_each_node([&](int i) {
    if (model.body_of_node[i] >= 0) copy(t.place(model.body_of_node[i]), t.shape.dimensions, position(t, state, i));
  });
  t.team.sync();

  Lane total{};
  const auto push = [&](const Charge<Lane>& p, Lane length) {
    return if_less(Lane{}, length, weight * p.slope / length, Lane{});
  };
  const auto near_bodies = [&](int b, Range others) {
    Point<T> here;
    copy(here, t.shape.dimensions, t.place(b));
    for (int other = others.begin; other < others.end; ++other) {
      const Point<T> apart = difference(t, here, t.place(other));
      const Lane squared = dot<Lane>(t.shape.dimensions, apart, apart);
      if (!any_less(squared, Lane(model.reach * model.reach)) || other == b) continue;
      const Lane d = sqrt(squared);
      const Charge<Lane> p = penalty(model, d);
      const Lane factor = push(p, d);
      total += Real(once ? 1 : 0.5) * p.value;
      pull_position(t, model.node_of_body[b], factor, apart);
      if constexpr (once) pull_position(t, model.node_of_body[other], -factor, apart);
    }
  };
  const auto near_obstacles = [&](int b, Range obstacles) {
    for (int o = obstacles.begin; o < obstacles.end; ++o) {
      const Obstacle<Real>& obstacle = model.obstacles[o];
      const Point<T> apart = difference(t, t.place(b), obstacle.center);
      const Lane length = sqrt(dot<Lane>(t.shape.dimensions, apart, apart));
      const Lane d = obstacle_distance(length, obstacle.inset);
      if (!any_less(d, Lane(model.reach))) continue;
      const Charge<Lane> p = penalty(model, d);
      total += p.value;
      pull_position(t, model.node_of_body[b], push(p, length), apart);
    }
  };
  for_each_neighbour<false, once>(t, [&] { return model.reach; }, near_bodies, near_obstacles);
  t.team.sync();
  return total;
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
