/* Integrates an exported controller with a Butcher tableau from standard input, exchanging messages
 * at every stage, and prints the final state. The input is: sub-steps, stages, then the rows. */
#include <stdio.h>

#include "world.h"

enum { SIZE = WORLD_STATES + WORLD_NODES * PHLEET_STATES, INPUTS = WORLD_NODES * PHLEET_PORTS };
static double rows[6][6], z[SIZE], stage[SIZE], slopes[6][SIZE], y[INPUTS + 1], u[INPUTS + 1];

static void advance(long slice, int stages, double length) {
  for (int r = 0; r < SIZE; ++r) stage[r] = z[r];
  for (int s = 0; s < stages; ++s) {
    plant_output(stage, y);
    network_control(slice, stage + WORLD_STATES, y, u, slopes[s] + WORLD_STATES);
#if PHLEET_SENSES
    sensors_control(stage, y, u);
#endif
    plant_rate(stage, u, slopes[s]);
    for (int r = 0; r < SIZE; ++r) {
      stage[r] = z[r];
      for (int k = 0; k <= s; ++k) stage[r] += length * rows[s][k] * slopes[k][r];
    }
  }
  for (int r = 0; r < SIZE; ++r) z[r] = stage[r];
}

int main(void) {
  int substeps = 0;
  int stages = 0;
  /* NOLINTNEXTLINE(bugprone-unchecked-string-to-number-conversion): the test writes these */
  if (scanf("%d %d", &substeps, &stages) != 2) return 2;
  for (int s = 0; s < stages; ++s) {
    for (int k = 0; k <= s; ++k) {
      /* NOLINTNEXTLINE(bugprone-unchecked-string-to-number-conversion): the test writes these */
      if (scanf("%lf", &rows[s][k]) != 1) return 2;
    }
  }
  world_start(z, z + WORLD_STATES);
  for (long step = 0; step < PHLEET_STEPS; ++step) {
    for (int part = 0; part < substeps; ++part)
      advance(phleet_slice_of_step(step), stages, PHLEET_DURATION / PHLEET_STEPS / substeps);
  }
  for (int r = 0; r < WORLD_STATES; ++r) printf("%.17g\n", z[r]);
  return 0;
}
