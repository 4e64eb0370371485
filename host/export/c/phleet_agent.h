/* One agent of a distributed controller, exported by phleet. C99 or C++; needs only libm; allocates nothing.
 *
 * An agent has two lists of nodes, each rising and with the agent itself in it. An argument "from
 * the sources" or "from the neighbours" holds one block for each entry of that list, in its order.
 * README.md says who sends what to whom. */
#ifndef PHLEET_AGENT_H
#define PHLEET_AGENT_H

#include "phleet_config.h"

/* Declare an agent's weights as: PHLEET_EXTERN const phleet_agent phleet_agent_0; */
#ifdef __cplusplus
#define PHLEET_EXTERN extern "C"
extern "C" {
#else
#define PHLEET_EXTERN extern
#endif

enum { PHLEET_LOGCOSH, PHLEET_TANH, PHLEET_SOFTPLUS, PHLEET_SQUARE, PHLEET_LINEAR, PHLEET_HAMILTONIAN };

/* Only the weights and the biases may be changed: the rest is also printed into phleet_agent.c. */
typedef struct {
  int in;
  int out;
  int kind;
  phleet_real step;           /* of a Hamiltonian layer */
  const phleet_real* weights; /* [slice][out][in] */
  const phleet_real* biases;  /* [slice][out] */
} phleet_layer;

/* Which of the printed functions is an agent's, and the numbers that it reads. */
typedef struct {
  int kind;
  const phleet_real* numbers;
} phleet_formula;

typedef struct {
  int node;
  const char* model;
  int ports; /* y and u always have PHLEET_PORTS entries; those past this are 0 */
  int source_count;
  const int* sources;
  int neighbour_count;
  const int* neighbours;
  const phleet_layer* layers;
  const phleet_real* readout;       /* [slice][PHLEET_WIDTH] */
  const phleet_real* links;         /* for each neighbour j: (J - Rc)_ij, K_ij, K_ji */
  const phleet_real* initial_state; /* of xi */
  const phleet_real* feedthrough;   /* F F', or null for none */
  const phleet_real* input_limit;   /* for each port, negative for none; or null for none at all */
  /* A robot that senses has its limits here instead, for phleet_sense, which acts last. */
  const phleet_real* sensing_limit;
  /* These are for phleet_drive.h. With PHLEET_DRIVES, the drive has the limits, and both of the above are null. */
  int states;
  int inputs;
  const phleet_real* target; /* without its motion */
  phleet_formula motion;
  phleet_formula drive;
} phleet_agent;

/* The slice of the weights that is in force in a step of the horizon, or at a time. */
long phleet_slice_of_step(long step);
long phleet_slice_at(double time);

/* Port-Hamiltonian: takes xi from the sources, and gives a share of the energy's gradient for each. */
void phleet_energy_shares(const phleet_agent* agent, long slice, const phleet_real* xi, phleet_real* shares);

/* Port-Hamiltonian: takes the agent's own xi and, from the sources, their shares for it. Gives g. */
void phleet_energy_gradient(const phleet_agent* agent, const phleet_real* own_xi, const phleet_real* shares,
                            phleet_real* g);

/* Port-Hamiltonian: takes g and y from the neighbours. Gives u, within its limits, and the time
 * derivative of xi. Without a controller, u is 0. */
void phleet_control(const phleet_agent* agent, const phleet_real* g, const phleet_real* y, phleet_real* u,
                    phleet_real* xi_rate);

/* MLP: takes y from the neighbours, and gives u, within its limits. */
void phleet_mlp(const phleet_agent* agent, long slice, const phleet_real* y, phleet_real* u);

#ifdef __cplusplus
}
#endif

#endif
