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

/* out += sign * A x, or sign * A'x, for a row-major A. */
static void add_product(phleet_real* out, int sign, const phleet_real* a, int rows, int columns, const phleet_real* x) {
  for (int r = 0; r < rows; ++r) {
    for (int c = 0; c < columns; ++c) out[r] += (phleet_real)sign * *a++ * x[c];
  }
}

static void add_transposed_product(phleet_real* out, int sign, const phleet_real* a, int rows, int columns,
                                   const phleet_real* x) {
  for (int r = 0; r < rows; ++r) {
    for (int c = 0; c < columns; ++c) out[c] += (phleet_real)sign * *a++ * x[r];
  }
}

static void clear(phleet_real* x, int count) {
  for (int i = 0; i < count; ++i) x[i] = 0;
}

static void copy(phleet_real* to, const phleet_real* from, int count) {
  for (int i = 0; i < count; ++i) to[i] = from[i];
}

/* Written so that no s can overflow. */
static phleet_real activate(int kind, phleet_real s, phleet_real* slope) {
  const phleet_real t = MATH(tanh)(kind == PHLEET_SOFTPLUS ? s / 2 : s);
  switch (kind) {
    case PHLEET_LOGCOSH:
      *slope = t;
      return MATH(fabs)(s) - MATH(log1p)(MATH(fabs)(t));
    case PHLEET_TANH:
      *slope = 1 - t * t;
      return t;
    case PHLEET_SOFTPLUS:
      *slope = (1 + t) / 2;
      return (s > 0 ? s : 0) + MATH(log1p)(MATH(exp)(-MATH(fabs)(s)));
    case PHLEET_SQUARE:
      *slope = s;
      return s * s / 2;
    default:
      *slope = 1;
      return s;
  }
}

static const phleet_real* weights_of(const phleet_layer* layer, long slice) {
  return layer->weights + slice * layer->out * layer->in;
}

/* Replaces the first `count` entries of v by the network's output, and keeps each layer's slopes. */
static void forward(const phleet_agent* agent, long slice, phleet_real* v, int count, phleet_real* slopes) {
  phleet_real s[PHLEET_WIDEST];
  phleet_real push[PHLEET_WIDEST];
  clear(v + count, PHLEET_INPUTS - count);
  for (int l = 0; l < PHLEET_LAYERS; ++l) {
    const phleet_layer* layer = &agent->layers[l];
    const int half = layer->out / 2;
    copy(s, layer->biases + slice * layer->out, layer->out);
    add_product(s, 1, weights_of(layer, slice), layer->out, layer->in, v);
    if (layer->kind != PHLEET_HAMILTONIAN) {
      for (int r = 0; r < layer->out; ++r) v[r] = activate(layer->kind, s[r], &slopes[r]);
    } else {
      for (int r = 0; r < layer->out; ++r) s[r] = activate(PHLEET_TANH, s[r], &slopes[r]);
      clear(push, PHLEET_WIDEST);
      add_transposed_product(push, 1, weights_of(layer, slice), layer->out, layer->in, s);
      for (int r = 0; r < half; ++r) {
        v[r] -= layer->step * push[half + r];
        v[half + r] += layer->step * push[r];
      }
    }
    slopes += layer->out;
  }
}

/* Replaces the derivative in the network's output by that in its input. */
static void backward(const phleet_agent* agent, long slice, phleet_real* bar, const phleet_real* slopes_end) {
  phleet_real delta[PHLEET_WIDEST];
  phleet_real turned[PHLEET_WIDEST] = {0};
  for (int l = PHLEET_LAYERS - 1; l >= 0; --l) {
    const phleet_layer* layer = &agent->layers[l];
    const int half = layer->out / 2;
    slopes_end -= layer->out;
    if (layer->kind != PHLEET_HAMILTONIAN) {
      copy(delta, bar, layer->out);
      clear(bar, layer->in);
    } else {
      for (int r = 0; r < half; ++r) {
        turned[r] = layer->step * bar[half + r];
        turned[half + r] = -layer->step * bar[r];
      }
      clear(delta, layer->out);
      add_product(delta, 1, weights_of(layer, slice), layer->out, layer->in, turned);
    }
    for (int r = 0; r < layer->out; ++r) delta[r] *= slopes_end[r];
    add_transposed_product(bar, 1, weights_of(layer, slice), layer->out, layer->in, delta);
  }
}

void phleet_energy_shares(const phleet_agent* agent, long slice, const phleet_real* xi, phleet_real* shares) {
  const int count = agent->source_count * PHLEET_STATES;
  phleet_real v[PHLEET_WIDEST];
  phleet_real slopes[PHLEET_UNITS + 1];
  if (PHLEET_STATES == 0) return;
  copy(v, xi, count);
  forward(agent, slice, v, count, slopes);
  copy(v, agent->readout + slice * PHLEET_WIDTH, PHLEET_WIDTH);
  backward(agent, slice, v, slopes + PHLEET_UNITS);
  copy(shares, v, count);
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
  const int gain_size = PHLEET_STATES * PHLEET_PORTS;
  const int coupling_size = PHLEET_STATES * PHLEET_STATES;
  const phleet_real* link = agent->links;
  clear(u, PHLEET_PORTS);
  clear(xi_rate, PHLEET_STATES);
  for (int k = 0; k < agent->neighbour_count; ++k) {
    const phleet_real* gain = link + coupling_size;
    const phleet_real* gain_back = gain + gain_size;
    add_product(xi_rate, 1, link, PHLEET_STATES, PHLEET_STATES, g);
    add_product(xi_rate, 1, gain, PHLEET_STATES, PHLEET_PORTS, y);
    add_transposed_product(u, -1, gain_back, PHLEET_STATES, PHLEET_PORTS, g);
    if (agent->feedthrough && agent->neighbours[k] == agent->node)
      add_product(u, -1, agent->feedthrough, PHLEET_PORTS, PHLEET_PORTS, y);
    link = gain_back + gain_size;
    g += PHLEET_STATES;
    y += PHLEET_PORTS;
  }
  limit(agent, u);
}

void phleet_mlp(const phleet_agent* agent, long slice, const phleet_real* y, phleet_real* u) {
  const int count = agent->neighbour_count * PHLEET_PORTS;
  phleet_real v[PHLEET_WIDEST];
  phleet_real slopes[PHLEET_UNITS + 1];
  copy(v, y, count);
  forward(agent, slice, v, count, slopes);
  copy(u, v, PHLEET_PORTS);
  limit(agent, u);
}
