/* Uses every name of an export, and prints a label and figures on each line. */
#include <stdio.h>

#include "example/world.h"
#include "phleet_agent.h"

extern const phleet_agent phleet_agent_1;

enum { ROOM = 64 };

static void print(const char* label, const double* values, int count) {
  printf("%s", label);
  for (int i = 0; i < count; ++i) printf(" %.17g", values[i]);
  printf("\n");
}

#define PRINT(label, ...) print(label, (double[]){__VA_ARGS__}, sizeof((double[]){__VA_ARGS__}) / sizeof(double))

static void call_agent(const phleet_agent* agent) {
  const phleet_layer* layer = &agent->layers[0];
  const long slice = phleet_slice_of_step(PHLEET_STEPS - 1);
  phleet_real inbox[ROOM], shares[ROOM] = {0}, g[ROOM] = {0}, u[ROOM] = {0}, rate[ROOM] = {0};
  for (int i = 0; i < ROOM; ++i) inbox[i] = (phleet_real)(0.3 - 0.2 * i);
  PRINT("agent", agent->node, agent->model[0], agent->ports, agent->source_count, agent->neighbour_count,
        agent->neighbours[0], (double)slice, (double)phleet_slice_at(0));
  PRINT("layer", layer->in, layer->out, layer->kind, layer->step, layer->weights[1], layer->biases[1]);
  if (PHLEET_IS_MLP) {
    phleet_mlp(agent, slice, inbox, u);
  } else {
    PRINT("energy", agent->sources[0], agent->readout[0], agent->links[1], agent->initial_state[0]);
    phleet_energy_shares(agent, slice, inbox, shares);
    phleet_energy_gradient(agent, inbox, shares, g);
    phleet_control(agent, g, inbox, u, rate);
  }
  PRINT("answer", shares[0], shares[1], g[0], g[1], u[0], rate[0], rate[1]);
}

static void call_world(void) {
  const world_node* node = &world_nodes[WORLD_NODES - 1];
  double x[WORLD_STATES], x_rate[WORLD_STATES], xi[ROOM] = {0}, xi_rate[ROOM] = {0}, y[ROOM], u[ROOM];
  PRINT("world", WORLD_NODES, WORLD_STATES, WORLD_COUPLINGS, WORLD_OBSTACLES, WORLD_SUBSTEPS, WORLD_CONTROL_WEIGHT,
        WORLD_COSINE, WORLD_QUARTIC, WORLD_LOGCOSH, world_agents[1] == &phleet_agent_1, world_obstacles[0][3]);
  PRINT("safety", WORLD_DIMENSIONS, WORLD_SAFE_DISTANCE, WORLD_STATE_WEIGHT);
  PRINT("node", node->first, node->states, node->ports, node->start[1], node->target[1], node->weights[1],
        node->quadratic[0], node->structure[0], node->port_matrix[0], node->position[0], node->ridge_count);
  for (int r = 0; r < node->ridge_count; ++r) {
    const world_ridge* ridge = &node->ridges[r];
    PRINT("ridge", ridge->shape, ridge->gain, ridge->offset, ridge->direction[1]);
  }
  for (int c = 0; c < WORLD_COUPLINGS; ++c) {
    const world_coupling* coupling = &world_couplings[c];
    PRINT("coupling", coupling->from, coupling->to, coupling->block[0]);
  }
  world_start(x, xi);
  plant_output(x, y);
  network_control(0, xi, y, u, xi_rate);
  plant_rate(x, u, x_rate);
  print("rate", x_rate, WORLD_STATES);
  PRINT("loop", u[0], xi_rate[0], plant_state_cost(x), plant_closest(x));
}

int main(void) {
  PRINT("sizes", PHLEET_EXPORT_FORMAT_VERSION >= 1, PHLEET_DOUBLE, sizeof(phleet_real), PHLEET_STATES, PHLEET_PORTS,
        PHLEET_MOST_NEIGHBOURS, PHLEET_DURATION, PHLEET_STEPS, PHLEET_SLICES, PHLEET_ANCHOR, PHLEET_LAYERS,
        PHLEET_INPUTS, PHLEET_WIDTH, PHLEET_WIDEST, PHLEET_UNITS);
  PRINT("kinds", PHLEET_LOGCOSH, PHLEET_TANH, PHLEET_SOFTPLUS, PHLEET_SQUARE, PHLEET_LINEAR, PHLEET_HAMILTONIAN);
  call_agent(&phleet_agent_1);
  call_world();
  return 0;
}
