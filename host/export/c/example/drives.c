/* Each agent's drive, with what it would measure. */
#include "world.h"

#if PHLEET_DRIVES
#include "../phleet_drive.h"

void world_drive(double time, const double* x, const double* u, const double* memory, double* a, double* memory_rate) {
  for (int i = 0; i < WORLD_NODES; ++i) {
    phleet_real own_x[WORLD_MOST_STATES], target[WORLD_MOST_STATES], own_u[PHLEET_PORTS + 1];
    phleet_real own_memory[PHLEET_MEMORY + 1], own_a[PHLEET_ACTUATORS + 1], own_rate[PHLEET_MEMORY + 1];
    for (int r = 0; r < world_nodes[i].states; ++r) own_x[r] = (phleet_real)*x++;
    for (int c = 0; c < PHLEET_PORTS; ++c) own_u[c] = (phleet_real)*u++;
    for (int k = 0; k < PHLEET_MEMORY; ++k) own_memory[k] = (phleet_real)*memory++;
    phleet_target_at(world_agents[i], time, target);
    phleet_drive(world_agents[i], time, own_x, target, own_u, own_memory, own_a, own_rate);
    for (int c = 0; c < PHLEET_ACTUATORS; ++c) *a++ = own_a[c];
    for (int k = 0; k < PHLEET_MEMORY; ++k) *memory_rate++ = own_rate[k];
  }
}
#endif
