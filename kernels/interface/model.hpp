// A validated problem as flat arrays. Plain data, the same on the host and on a device.
#pragma once

#include <cstdint>

namespace phleet::kernels {

enum class Activation : std::uint8_t { logcosh, tanh, softplus, square, linear };
enum class RidgeShape : std::uint8_t { cosine, quartic, logcosh };
enum class Penalty : std::uint8_t { shifted, softened, hinge };

// How the controller's output is computed.
enum class Law : std::uint8_t {
  none,
  shallow_energy,  // port-Hamiltonian, with one log-cosh layer of the node's own state
  deep_energy,     // port-Hamiltonian, with any stack of layers
  mlp
};

constexpr int max_dimensions = 3;

struct Sizes {
  int nodes = 0;
  int n = 0;       // the largest plant state
  int m = 0;       // the most ports
  int q = 0;       // controller states
  int width = 0;   // of the last layer
  int inputs = 0;  // of the first layer
  int widest = 0;
  int layers = 0;
  int layer_memory = 0;  // values that one pass through the layers keeps
  int bodies = 0;
  int obstacles = 0;
  Law law = Law::none;
  bool mechanical = false;  // every node is an uncoupled point mass, with n = 2m
};

struct Range {
  int begin = 0;
  int end = 0;
};

struct Node {
  int n = 0;
  std::int64_t matrices = 0;  // in Model::constants: Q, then Ω − R, then G with m rows
  Range couplings;
  Range ridges;
  int position[max_dimensions] = {-1, -1, -1};
};

struct Coupling {
  int node = 0;
  std::int64_t block = 0;  // C_ij in Model::constants
};

template <class Real>
struct Ridge {
  RidgeShape shape{};
  std::int64_t direction = 0;  // a in Model::constants
  Real gain{};
  Real offset{};
  Real value_at_offset{};  // φ(c)
  Real slope_at_offset{};  // φ′(c)
};

// Node i hears node j, itself included. Link l has the weights A_ij = (J − Rc)_ij and
// K_ij at l · q(q + m). Each `*_gradient` is an offset in the link gradient, or −1 if not wanted.
struct Link {
  int node = 0;
  int back = 0;  // the link (j, i)
  int skew_gradient = -1;
  int symmetric_gradient = -1;
  int gain_gradient = -1;
};

// One block of a network's input. Hearing is mutual: `place` is where i stands in v_j.
struct Source {
  int node = 0;
  int place = 0;
};

template <class Real>
struct Layer {
  int in = 0;
  int out = 0;
  Activation activation{};
  bool hamiltonian = false;
  Real step{};
  std::int64_t weights = 0;  // of the tensors [S, M, out, in] and [S, M, out] in the network's
  std::int64_t biases = 0;   // parameters
  int memory = 0;            // of its input, which its slopes and then its output follow
};

template <class Real>
struct Step {
  int slice = 0;
  Real state_weight{};  // discount included
};

template <class Real>
struct Box {
  Real low[max_dimensions];
  Real high[max_dimensions];
};

template <class Real>
struct Obstacle {
  Real center[max_dimensions];
  Real inset;  // radius − D
  int index;   // in the problem file
};

// A bounding-volume tree in depth-first order: the children of branch b are b + 1 and
// branches[b + 1].skip, and a leaf has skip = b + 1.
struct Branch {
  int skip = 0;
  Range items;
};

struct Tree {
  const Branch* branches = nullptr;
  const int* by_height = nullptr;  // branches, leaves first
  const Range* heights = nullptr;  // in by_height
  int size = 0;                    // 0 where testing all pairs is faster
  int height_count = 0;
};

template <class Real>
struct Model {
  Sizes sizes;

  const Node* nodes = nullptr;
  const Real* constants = nullptr;
  const Coupling* couplings = nullptr;
  const Ridge<Real>* ridges = nullptr;
  const Real* diagonals = nullptr;      // [M, 3m] if mechanical: Q's, then the damping
  const Real* state_weights = nullptr;  // [M, n]
  const Real* nominal = nullptr;        // [M, q + n]: ξ, then x − target

  const int* first_link = nullptr;  // [M + 1]
  const Link* links = nullptr;
  const int* first_source = nullptr;  // [M + 1]
  const Source* sources = nullptr;
  const Layer<Real>* layers = nullptr;
  std::int64_t readout = 0;  // of the tensor [S, M, width] in the network's parameters
  Real anchor{};
  bool trains_layers = false;
  bool trains_readout = false;
  int link_gradient_size = 0;

  // Bodies and obstacles are numbered so that those of one leaf are consecutive.
  const int* body_of_node = nullptr;  // −1 if none
  const int* node_of_body = nullptr;
  const Real* target_positions = nullptr;  // [M, 3]
  const Obstacle<Real>* obstacles = nullptr;
  const Box<Real>* obstacle_boxes = nullptr;
  Tree body_tree;
  Tree obstacle_tree;
  Real safe_distance{};

  const Step<Real>* steps = nullptr;  // [horizon + 1]; the last entry serves every later step
  int horizon = 0;
  Real state_weight{};
  Real control_weight{};
  Real step_error_weight{};
  Penalty penalty{};
  Real reach{};
  Real epsilon{};
};

}  // namespace phleet::kernels
