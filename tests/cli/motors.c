/* Flies the exported controller of robots12-motors as a user would: from its README, around a plant with no spring.
 * Prints the final state, and then the greatest force. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "phleet_drive.h"

enum { ROBOTS = 12, RATE = 20, TICKS = 100 };
#define EACH(f) f(0) f(1) f(2) f(3) f(4) f(5) f(6) f(7) f(8) f(9) f(10) f(11)
#define DECLARE(i) PHLEET_EXTERN const phleet_agent phleet_agent_##i;
#define ADDRESS(i) &phleet_agent_##i,
EACH(DECLARE)
static const phleet_agent* const agents[] = {EACH(ADDRESS)};

typedef struct {
  phleet_real g[4];
  phleet_real y[2];
} message;

/* One axis for a tick, exactly: q' = p, p' = b - 0.2 p and b' = (a - b) / 0.03. */
static void move(phleet_real* p, phleet_real* q, phleet_real* b, double a) {
  const double h = 1.0 / RATE, drag = 0.2, lag = 1 / 0.03;
  const double fast = (*b - a) / (drag - lag), slow = *p - a / drag - fast;
  *q += a / drag * h + fast * (1 - exp(-lag * h)) / lag + slow * (1 - exp(-drag * h)) / drag;
  *p = a / drag + fast * exp(-lag * h) + slow * exp(-drag * h);
  *b = a + (*b - a) * exp(-lag * h);
}

int main(void) {
  phleet_real x[ROBOTS][4], xi[ROBOTS][4], force[ROBOTS][2], target[4], memory[1] = {0}, memory_rate[1];
  message sent[ROBOTS], late[ROBOTS];
  double greatest = 0;
  for (int i = 0; i < ROBOTS; ++i) {
    const phleet_real no_command[2] = {0, 0};
    const phleet_real start[4] = {0, i % 6 < 3 ? 0.5 : -0.5, i < 6 ? -3 : 3, 5 - 2 * (i % 6)};
    memcpy(x[i], start, sizeof start);
    memcpy(xi[i], agents[i]->initial_state, sizeof xi[i]);
    phleet_drive(agents[i], 0, x[i], agents[i]->target, no_command, memory, force[i], memory_rate);
  }
  for (int tick = 0; tick < TICKS; ++tick) {
    for (int i = 0; i < ROBOTS; ++i) {
      phleet_real share[4];
      phleet_energy_shares(agents[i], phleet_slice_of_step(tick), xi[i], share);
      phleet_energy_gradient(agents[i], xi[i], share, sent[i].g);
      memcpy(sent[i].y, x[i], sizeof sent[i].y);
    }
    if (tick == 0) memcpy(late, sent, sizeof sent);
    for (int i = 0; i < ROBOTS; ++i) {
      phleet_real g[3][4], y[3][2], u[2], a[2], xi_rate[4];
      for (int k = 0; k < 3; ++k) {
        const int j = agents[i]->neighbours[k];
        memcpy(g[k], (j == i ? sent : late)[j].g, sizeof g[k]);
        memcpy(y[k], (j == i ? sent : late)[j].y, sizeof y[k]);
      }
      phleet_control(agents[i], g[0], y[0], u, xi_rate);
      phleet_target_at(agents[i], (double)tick / RATE, target);
      phleet_drive(agents[i], (double)tick / RATE, x[i], target, u, memory, a, memory_rate);
      for (int r = 0; r < 4; ++r) xi[i][r] += xi_rate[r] / RATE;
      for (int c = 0; c < 2; ++c) {
        move(&x[i][c], &x[i][2 + c], &force[i][c], a[c]);
        greatest = fmax(greatest, fabs(a[c]));
      }
    }
    memcpy(late, sent, sizeof sent);
  }
  for (int k = 0; k < 4 * ROBOTS; ++k) printf("%.17g ", x[k / 4][k % 4]);
  printf("%.17g\n", greatest);
  return 0;
}
