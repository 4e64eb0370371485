#include "phleet_drive.h"

#include <math.h>

#if PHLEET_DOUBLE
#define MATH(name) name
#else
#define MATH(name) name##f
#endif

/* THE DRIVES' EQUATIONS */

void phleet_add_motion(const phleet_agent* agent, double time, phleet_real* target) {
  add_motion(agent->motion.kind, agent->motion.numbers, time, target);
}

void phleet_target_at(const phleet_agent* agent, double time, phleet_real* target) {
  for (int r = 0; r < agent->states; ++r) target[r] = agent->target[r];
  phleet_add_motion(agent, time, target);
}

void phleet_drive(const phleet_agent* agent, double time, const phleet_real* x, const phleet_real* target,
                  const phleet_real* u, const phleet_real* memory, phleet_real* a, phleet_real* memory_rate) {
  run_drive(agent->drive.kind, agent->drive.numbers, time, x, target, u, memory, a, memory_rate);
}
