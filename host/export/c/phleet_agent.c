#include "phleet_agent.h"

#include <math.h>

#if PHLEET_DOUBLE
#define MATH(name) name
#else
#define MATH(name) name##f
#endif

long phleet_slice_of_step(long step) {
  if (step >= PHLEET_STEPS) return PHLEET_SLICES - 1;
  return step < 0 ? 0 : (long)((long long)step * PHLEET_SLICES / PHLEET_STEPS);
}

long phleet_slice_at(double time) {
  /* A time that is a step's start, but for rounding, belongs to that step. */
  const double step = floor(time * PHLEET_STEPS / PHLEET_DURATION + 1e-6);
  return phleet_slice_of_step(step < 0 ? 0 : step < PHLEET_STEPS ? (long)step : PHLEET_STEPS);
}

/* THE AGENT'S EQUATIONS */

static void clear(phleet_real* x, int count) {
  for (int i = 0; i < count; ++i) x[i] = 0;
}

static void copy(phleet_real* to, const phleet_real* from, int count) {
  for (int i = 0; i < count; ++i) to[i] = from[i];
}

void phleet_energy_shares(const phleet_agent* agent, long slice, const phleet_real* xi, phleet_real* shares) {
  const int count = agent->source_count * PHLEET_STATES;
  phleet_real v[PHLEET_WIDEST] = {0};
  phleet_real gradient[PHLEET_WIDEST] = {0};
  copy(v, xi, count);
  run_network(agent, slice, v, gradient);
  copy(shares, gradient, count);
}

void phleet_energy_gradient(const phleet_agent* agent, const phleet_real* own_xi, const phleet_real* shares,
                            phleet_real* g) {
  for (int r = 0; r < PHLEET_STATES; ++r) {
    g[r] = (phleet_real)PHLEET_ANCHOR * own_xi[r];
    for (int k = 0; k < agent->source_count; ++k) g[r] += shares[k * PHLEET_STATES + r];
  }
}

static void limit(const phleet_agent* agent, phleet_real* u) {
  for (int c = 0; agent->input_limit && c < PHLEET_PORTS; ++c) {
    const phleet_real most = agent->input_limit[c];
    if (most >= 0 && u[c] > most) u[c] = most;
    if (most >= 0 && u[c] < -most) u[c] = -most;
  }
}

void phleet_control(const phleet_agent* agent, const phleet_real* g, const phleet_real* y, phleet_real* u,
                    phleet_real* xi_rate) {
  const int link_size = PHLEET_STATES * (PHLEET_STATES + 2 * PHLEET_PORTS);
  const phleet_real* link = agent->links;
  clear(u, PHLEET_PORTS);
  clear(xi_rate, PHLEET_STATES);
  for (int k = 0; k < agent->neighbour_count; ++k) {
    add_link(link, g, y, u, xi_rate);
    for (int r = 0; agent->feedthrough && agent->neighbours[k] == agent->node && r < PHLEET_PORTS; ++r) {
      for (int c = 0; c < PHLEET_PORTS; ++c) u[r] -= agent->feedthrough[r * PHLEET_PORTS + c] * y[c];
    }
    link += link_size;
    g += PHLEET_STATES;
    y += PHLEET_PORTS;
  }
  limit(agent, u);
}

void phleet_mlp(const phleet_agent* agent, long slice, const phleet_real* y, phleet_real* u) {
  phleet_real v[PHLEET_WIDEST] = {0};
  phleet_real out[PHLEET_WIDEST] = {0};
  copy(v, y, agent->neighbour_count * PHLEET_PORTS);
  run_network(agent, slice, v, out);
  copy(u, out, PHLEET_PORTS);
  limit(agent, u);
}
