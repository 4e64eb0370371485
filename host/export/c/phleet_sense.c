#include "phleet_sense.h"

#include <math.h>

#if PHLEET_DOUBLE
#define MATH(name) name
#else
#define MATH(name) name##f
#endif

enum { LOGCOSH, TANH, SOFTPLUS, SQUARE, LINEAR, HAMILTONIAN };

typedef struct {
  int in;
  int out;
  int kind;
  phleet_real step;           /* of a Hamiltonian layer */
  const phleet_real* weights; /* [out][in] */
  const phleet_real* biases;
} phleet_pair_layer;

#include "phleet_sense_weights.h"

static phleet_real dot(const phleet_real* a, const phleet_real* b, int count) {
  phleet_real sum = 0;
  for (int c = 0; c < count; ++c) sum += a[c] * b[c];
  return sum;
}

static phleet_real sigma(int kind, phleet_real s) {
  if (kind == LOGCOSH) return MATH(fabs)(s) - MATH(log1p)(MATH(fabs)(MATH(tanh)(s)));
  if (kind == SOFTPLUS) return (s > 0 ? s : 0) + MATH(log1p)(MATH(exp)(-MATH(fabs)(s)));
  return kind == SQUARE ? s * s / 2 : kind == LINEAR ? s : MATH(tanh)(s);
}

/* Replaces the first 8 entries of v by the network's 3 outputs. */
static void run_network(phleet_real* v) {
  phleet_real s[PHLEET_PAIR_WIDEST];
  for (const phleet_pair_layer* l = PHLEET_PAIR_LAYERS; l < PHLEET_PAIR_LAYERS + PHLEET_PAIR_LAYER_COUNT; ++l) {
    const int half = l->in / 2;
    for (int r = 0; r < l->out; ++r) s[r] = sigma(l->kind, l->biases[r] + dot(l->weights + r * l->in, v, l->in));
    for (int r = 0; r < l->out; ++r) {
      if (l->kind != HAMILTONIAN) v[r] = s[r];
      for (int c = 0; l->kind == HAMILTONIAN && c < half; ++c) {
        v[c] -= l->step * l->weights[r * l->in + half + c] * s[r];
        v[half + c] += l->step * l->weights[r * l->in + c] * s[r];
      }
    }
  }
}

/* n points to the robot from the other, and t is a quarter turn from it. */
static void add_pair(const phleet_real* heading, const phleet_real* own, const phleet_sensed* other, phleet_real* u) {
  enum { AXES = PHLEET_DIMENSIONS };
  const phleet_real length = MATH(sqrt)(dot(other->offset, other->offset, AXES));
  const phleet_real gap = length - (other->is_obstacle ? other->radius : safe_distance);
  if (gap >= range - safe_distance || length == 0) return;
  phleet_real n[AXES];
  for (int c = 0; c < AXES; ++c) n[c] = -other->offset[c] / length;
  const phleet_real t[AXES] = {-n[1], n[0]};
  const phleet_real a = dot(n, own, AXES);
  const phleet_real b = dot(t, own, AXES);
  const phleet_real other_a = dot(n, other->velocity, AXES);
  const phleet_real r = gap > 0 ? gap / (range - safe_distance) : 0;
  const phleet_real s = gap <= 0                        ? (phleet_real)0.01
                        : gap < cushion - safe_distance ? gap / (cushion - safe_distance)
                                                        : 1;
  phleet_real o[PHLEET_PAIR_WIDEST] = {2 * r - 1,
                                       a / speed,
                                       b / speed,
                                       other_a / speed,
                                       dot(t, other->velocity, AXES) / speed,
                                       dot(n, heading, AXES),
                                       dot(t, heading, AXES),
                                       (phleet_real)(other->is_obstacle != 0)};
  run_network(o);
  const phleet_real fade = steering * (1 - r) * (1 - r);
  const phleet_real along =
      (barrier - brake * (a - other_a)) * (1 - s) * (1 - s) / s - fade * (sigma(SOFTPLUS, o[0]) * a + o[2] * b);
  const phleet_real across = -fade * (sigma(SOFTPLUS, o[1]) * b - o[2] * a);
  for (int c = 0; c < AXES; ++c) u[c] += along * n[c] + across * t[c];
}

void phleet_sense(const phleet_real* to_target, const phleet_real* velocity, const phleet_sensed* sensed, int count,
                  const phleet_real* limit, phleet_real* u) {
  const phleet_real softened = MATH(sqrt)(softness * softness + dot(to_target, to_target, PHLEET_DIMENSIONS));
  phleet_real heading[PHLEET_DIMENSIONS];
  for (int c = 0; c < PHLEET_DIMENSIONS; ++c) {
    heading[c] = to_target[c] / softened;
    u[c] += pull * heading[c] - drag * velocity[c];
  }
  for (int k = 0; k < count; ++k) add_pair(heading, velocity, &sensed[k], u);
  for (int c = 0; limit && c < PHLEET_DIMENSIONS; ++c) {
    if (limit[c] >= 0 && u[c] > limit[c]) u[c] = limit[c];
    if (limit[c] >= 0 && u[c] < -limit[c]) u[c] = -limit[c];
  }
}
