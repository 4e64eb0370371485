/* The drive: the last part of an agent's controller, which makes its inputs of its commands. Exported by phleet.
 * C99 or C++; needs only libm; allocates nothing. */
#ifndef PHLEET_DRIVE_H
#define PHLEET_DRIVE_H

#include "phleet_agent.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Gives the target that the problem has at a time, with its motion: agent->states numbers. */
void phleet_target_at(const phleet_agent* agent, double time, phleet_real* target);

/* Adds only that motion, to a target of your own. */
void phleet_add_motion(const phleet_agent* agent, double time, phleet_real* target);

/* Gives the inputs to apply, within their limits, and the time derivative of the memory.
 *
 *   x            the agent's state. Only the entries that README.md lists are read
 *   target       the present one, which may change at any time
 *   u            PHLEET_PORTS commands: what phleet_control or phleet_mlp, and then phleet_sense, gave
 *   memory       PHLEET_MEMORY numbers, which begin at 0. After each call, add memory_rate / the sample rate
 *   a            PHLEET_ACTUATORS numbers; those past agent->inputs are 0 */
void phleet_drive(const phleet_agent* agent, double time, const phleet_real* x, const phleet_real* target,
                  const phleet_real* u, const phleet_real* memory, phleet_real* a, phleet_real* memory_rate);

#ifdef __cplusplus
}
#endif

#endif
