/* The distance from boxes and walls. */
#include <math.h>

#include "world.h"

#if WORLD_HAS_BOXES
static void turn(double* v, double angle) {
  const double x = v[0];
  v[0] = cos(angle) * x - sin(angle) * v[1];
  v[1] = cos(angle) * v[1] + sin(angle) * x;
}

double world_gap(int obstacle, const double* point, double* normal) {
  const world_box* box = &world_boxes[obstacle];
  double own[3] = {0}, beyond[3] = {0}, outside = 0;
  int nearest = 0;
  for (int c = 0; c < WORLD_DIMENSIONS; ++c) own[c] = point[c] - world_obstacles[obstacle][c];
  turn(own, -box->angle);
  for (int c = 0; c < WORLD_DIMENSIONS; ++c) {
    beyond[c] = fmax(box->low[c] - own[c], own[c] - box->high[c]);
    outside = hypot(outside, fmax(beyond[c], 0));
    if (beyond[c] > beyond[nearest]) nearest = c;
  }
  for (int c = 0; c < 3; ++c) {
    const double size = outside > 0 ? fmax(beyond[c], 0) / outside : c == nearest;
    normal[c] = own[c] - box->high[c] < box->low[c] - own[c] ? -size : size;
  }
  turn(normal, box->angle);
  return (outside > 0 ? outside : beyond[nearest]) - world_obstacles[obstacle][3];
}

/* The gap is convex along the way, so its slope tells in which half the least one lies. */
double world_least_gap(int obstacle, const double* first, const double* last) {
  double low = 0, high = 1, gap = 0;
  for (int halvings = 0; halvings < 30; ++halvings) {
    double point[3] = {0}, normal[3], slope = 0;
    for (int c = 0; c < WORLD_DIMENSIONS; ++c) point[c] = first[c] + (low + high) / 2 * (last[c] - first[c]);
    gap = world_gap(obstacle, point, normal);
    for (int c = 0; c < WORLD_DIMENSIONS; ++c) slope += normal[c] * (last[c] - first[c]);
    *(slope < 0 ? &low : &high) = (low + high) / 2;
  }
  return gap;
}
#endif
