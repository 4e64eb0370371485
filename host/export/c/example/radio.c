/* Noisy sensors, and a radio that is late and loses messages. */
#include <math.h>
#include <stdlib.h>

#include "world.h"

enum { ALL_G = WORLD_NODES * PHLEET_STATES, ALL_Y = WORLD_NODES * PHLEET_PORTS, SENT = ALL_G + ALL_Y + 1 };

static double* sent; /* all g and then all y, for each of the last delay + 1 ticks */
static long long delay, tick;
static unsigned long long dice; /* 0 for no randomness */

/* What each agent has last heard from its neighbours. */
static phleet_real g_inboxes[WORLD_NODES][PHLEET_MOST_NEIGHBOURS * PHLEET_STATES + 1];
static phleet_real y_inboxes[WORLD_NODES][(PHLEET_MOST_NEIGHBOURS + 1) * PHLEET_PORTS + 1];

/* Strictly between 0 and 1, by Marsaglia's xorshift. */
static double uniform(void) {
  dice ^= dice << 13;
  dice ^= dice >> 7;
  dice ^= dice << 17;
  return ((double)(dice >> 12) + 0.5) / 4503599627370496.0;
}

static double normal(void) {
  const double length = sqrt(-2 * log(uniform()));
  return length * cos(6.283185307179586 * uniform());
}

int radio_open(double rate, unsigned long long seed) {
  const double ticks = ceil(WORLD_DELAY * rate - 1e-6);
  if (ticks > 1e9) return 0;
  delay = (long long)ticks;
  tick = 0;
  dice = seed * 11400714819323198485ULL;
  free(sent);
  sent = (double*)calloc((size_t)delay + 1, SENT * sizeof *sent);
  return sent != NULL;
}

void radio_control(long slice, const double* xi, double* y, double* u, double* xi_rate) {
  double* now = sent + tick % (delay + 1) * SENT;
  const double* arriving = sent + (tick > delay ? (tick - delay) % (delay + 1) : 0) * SENT;
  network_gradients(slice, xi, now);
  for (int i = 0; i < WORLD_NODES; ++i) {
    for (int c = 0; c < PHLEET_PORTS; ++c) {
      const int is_noisy = dice != 0 && c < world_nodes[i].ports;
      if (is_noisy) y[i * PHLEET_PORTS + c] += world_noise[c] * normal();
      now[ALL_G + i * PHLEET_PORTS + c] = y[i * PHLEET_PORTS + c];
    }
  }
  for (int i = 0; i < WORLD_NODES; ++i) {
    for (int k = 0; k < world_agents[i]->neighbour_count; ++k) {
      const int j = world_agents[i]->neighbours[k];
      const double* from = j == i ? now : arriving;
      if (j != i && tick > 0 && dice != 0 && uniform() < WORLD_LOSS) continue;
      for (int r = 0; r < PHLEET_STATES; ++r)
        g_inboxes[i][k * PHLEET_STATES + r] = (phleet_real)from[j * PHLEET_STATES + r];
      for (int c = 0; c < PHLEET_PORTS; ++c)
        y_inboxes[i][k * PHLEET_PORTS + c] = (phleet_real)from[ALL_G + j * PHLEET_PORTS + c];
    }
    network_answer(i, slice, g_inboxes[i], y_inboxes[i], u, xi_rate);
  }
  ++tick;
}
