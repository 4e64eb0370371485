// The distance from an obstacle that is a box or a wall. The host uses these functions too.
#pragma once

#include "kernels/interface/parts.hpp"
#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// An Obstacle with its Outline. Each sample may have another.
template <class Lane, int D>
struct Solid {
  Vec<Lane, D> center;
  Vec<Lane, D> low;
  Vec<Lane, D> high;
  Lane cos;
  Lane sin;
  Lane inset;

  // From the box's axes to the world's; or with a `sense` of −1, back.
  PHLEET_DEVICE Vec<Lane, D> turned(Vec<Lane, D> v, RealOf<Lane> sense) const {
    if constexpr (D > 1) {
      const Lane x = v[0];
      v[0] = cos * x - sense * sin * v[1];
      v[1] = cos * v[1] + sense * sin * x;
    }
    return v;
  }
};

// gather(read) gives the lane of read(obstacle, outline).
template <class Lane, int D, class Gather>
PHLEET_DEVICE Solid<Lane, D> solid_from(Gather&& gather) {
  Solid<Lane, D> solid;
  repeat(Fixed<D>{}, [&](int c) {
    solid.center[c] = gather([&](const auto& obstacle, const auto&) { return obstacle.center[c]; });
    solid.low[c] = gather([&](const auto&, const auto& outline) { return outline.box.low[c]; });
    solid.high[c] = gather([&](const auto&, const auto& outline) { return outline.box.high[c]; });
  });
  solid.cos = gather([](const auto&, const auto& outline) { return outline.cos; });
  solid.sin = gather([](const auto&, const auto& outline) { return outline.sin; });
  solid.inset = gather([](const auto& obstacle, const auto&) { return obstacle.inset; });
  return solid;
}

template <class Lane, int D>
struct Nearest {
  Lane distance;        // from the box, and negative inside. Less the inset, it is a body's distance
  Vec<Lane, D> normal;  // its gradient
  Vec<Lane, D> stays;   // for each of the box's axes: 1 if its nearest point stays as the body moves along it, else 0
};

template <class Lane, int D>
PHLEET_DEVICE Nearest<Lane, D> nearest_on(const Solid<Lane, D>& solid, Vec<Lane, D> point) {
  const Lane zero{};
  const Lane one(RealOf<Lane>(1));
  repeat(Fixed<D>{}, [&](int c) { point[c] -= solid.center[c]; });
  point = solid.turned(point, -1);
  Vec<Lane, D> beyond;  // the nearer of the two faces
  Lane furthest(-infinity<RealOf<Lane>>);
  Lane squared{};
  repeat(Fixed<D>{}, [&](int c) {
    beyond[c] = max(solid.low[c] - point[c], point[c] - solid.high[c]);
    furthest = max(furthest, beyond[c]);
    squared += max(zero, beyond[c]) * max(zero, beyond[c]);
  });
  const Lane outside = sqrt(squared);
  Nearest<Lane, D> near{if_less(zero, outside, outside, furthest), {}, {}};
  Lane seeks_face = one;  // inside, the first of the nearest faces counts
  repeat(Fixed<D>{}, [&](int c) {
    const Lane is_face = if_equal(beyond[c], furthest, seeks_face, zero);
    const Lane size = if_less(zero, outside, max(zero, beyond[c]) / outside, is_face);
    seeks_face -= is_face;
    near.normal[c] = if_less(point[c] - solid.high[c], solid.low[c] - point[c], -size, size);
    near.stays[c] = if_less(zero, outside, if_less(beyond[c], zero, zero, one), is_face);
  });
  near.normal = solid.turned(near.normal, 1);
  return near;
}

template <class Lane, int D>
struct Graze {
  Lane distance;        // as in Nearest
  Vec<Lane, D> normal;  // its gradient in the path's place
  Lane ago;             // before the end, as a share of the path
};

// The least distance along the straight path from end − change to end, or under it by at most `tolerance`.
// It is convex along the path. So it lies above the tangents at both ends of a bracket, and where they meet is both a
// floor and the next point to try. A sample that is done keeps its values, whatever those beside it do.
template <class Lane, int D>
PHLEET_OUTLINED Graze<Lane, D> graze(const Solid<Lane, D>& solid, const Vec<Lane, D>& end, const Vec<Lane, D>& change,
                                     RealOf<Lane> tolerance) {
  constexpr int most_tries = 32;
  const Lane zero{};
  const Lane one(RealOf<Lane>(1));
  enum : std::uint8_t { ago, value, slope };
  Vec<Lane, 3> late{};  // the bracket's ends
  Vec<Lane, 3> early{};
  Vec<Lane, D> late_normal{};
  Vec<Lane, D> early_normal{};
  Graze<Lane, D> found{};
  Lane least(infinity<RealOf<Lane>>);
  Lane next = zero;
  Lane is_open = one;
  PHLEET_ROLLED
  for (int tries = 0; tries < most_tries && any_less(zero, is_open); ++tries) {
    Vec<Lane, D> point;
    repeat(Fixed<D>{}, [&](int c) { point[c] = end[c] - next * change[c]; });
    const Nearest<Lane, D> near = nearest_on(solid, point);
    const Vec<Lane, 3> tried{{next, near.distance, -dot<Lane>(Fixed<D>{}, near.normal, change)}};
    const Lane is_best = if_less(near.distance, least, is_open, zero);
    least = min(least, near.distance);
    const Lane is_late = tries == 0 ? one : tries == 1 ? zero : if_less(tried[slope], zero, one, zero);
    repeat(Fixed<3>{}, [&](int k) {
      late[k] = if_less(zero, is_late, tried[k], late[k]);
      early[k] = if_less(zero, is_late, early[k], tried[k]);
    });
    repeat(Fixed<D>{}, [&](int c) {
      late_normal[c] = if_less(zero, is_late, near.normal[c], late_normal[c]);
      early_normal[c] = if_less(zero, is_late, early_normal[c], near.normal[c]);
    });

    const Lane has_dip = if_less(late[slope], zero, tries == 0 ? one : if_less(zero, early[slope], one, zero), zero);
    const Lane width = early[ago] - late[ago];
    const Lane meeting = (early[value] - late[value] - early[slope] * width) / (late[slope] - early[slope]);
    const Lane step = min(width, max(zero, meeting));
    const Lane under = tries == 0 ? -Lane(infinity<RealOf<Lane>>) : late[value] + late[slope] * step;
    // In a dip, the mix of the two normals that has no slope along the path. It is right at an edge too.
    const Lane is_mixed = tries == 0 ? zero : has_dip * is_open;
    const Lane mix = late[slope] / (late[slope] - early[slope]);
    const auto renew = [&](Lane& kept, Lane mixed, Lane own) {
      kept = if_less(zero, is_mixed, mixed, if_less(zero, is_best, own, kept));
    };
    repeat(Fixed<D>{}, [&](int c) {
      renew(found.normal[c], late_normal[c] + mix * (early_normal[c] - late_normal[c]), near.normal[c]);
    });
    renew(found.ago, late[ago] + step, next);
    found.distance = if_less(zero, is_open, if_less(zero, has_dip, min(under, least), least), found.distance);
    is_open = if_less(Lane(tolerance), least - found.distance, is_open, zero);
    next = tries == 0 ? one : late[ago] + step;
  }
  return found;
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
