#include "phleet_sense.h"

#include <math.h>

#if PHLEET_DOUBLE
#define MATH(name) name
#else
#define MATH(name) name##f
#endif

#include "phleet_sense_weights.h"

/* THE LAW'S EQUATIONS */

void phleet_sense(const phleet_real* to_target, const phleet_real* velocity, const phleet_sensed* sensed, int count,
                  const phleet_real* limit, phleet_real* u) {
  phleet_real heading[PHLEET_DIMENSIONS];
  add_own_force(to_target, velocity, heading, u);
  for (int k = 0; k < count; ++k) {
    /* An obstacle counts as a robot that is this much nearer than its centre. */
    const phleet_real inset = sensed[k].is_obstacle ? sensed[k].radius - safe_distance : 0;
    phleet_real squared = 0;
    for (int c = 0; c < PHLEET_DIMENSIONS; ++c) squared += sensed[k].offset[c] * sensed[k].offset[c];
    if (MATH(sqrt)(squared) - inset >= range) continue;
    add_pair_force(heading, velocity, &sensed[k], inset, u);
  }
  for (int c = 0; limit && c < PHLEET_DIMENSIONS; ++c) {
    if (limit[c] >= 0 && u[c] > limit[c]) u[c] = limit[c];
    if (limit[c] >= 0 && u[c] < -limit[c]) u[c] = -limit[c];
  }
}
