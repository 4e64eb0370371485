// The plain data of which a Model is made.
#pragma once

#include <cstdint>

namespace phleet::kernels {

enum class Activation : std::uint8_t { logcosh, tanh, softplus, square, linear };
enum class RidgeShape : std::uint8_t { cosine, quartic, logcosh };
enum class Penalty : std::uint8_t { shifted, softened, hinge };

// How the plant's nodes are computed.
enum class PlantKind : std::uint8_t {
  point_masses,  // the short cut, if all have diagonal Q and R, canonical Ω and G, and n = 2m
  general        // each by its matrices or its expressions
};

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
  int n = 0;        // the largest plant state
  int m = 0;        // the most ports
  int p = 0;        // the most entries of a disturbance
  int factors = 0;  // room for those of any node: a multiple of 4
  int q = 0;        // controller states
  int width = 0;    // of the last layer
  int inputs = 0;   // of the first layer
  int widest = 0;
  int layers = 0;
  int layer_memory = 0;   // values that one pass through the layers keeps
  int layer_weights = 0;  // of one node and slice, without the biases
  int links = 0;
  int channels = 0;  // of a sampled controller's radio
  int bodies = 0;
  int dimensions = 0;  // of their positions
  int obstacles = 0;
  PlantKind plant = PlantKind::general;
  Law law = Law::none;
};

struct Range {
  int begin = 0;
  int end = 0;
};

struct Node {
  int n = 0;
  std::int64_t matrices = 0;  // in Model::constants: Q, then Ω − R, G with m rows, R, and E
  Range ridges;
  int position[max_dimensions] = {-1, -1, -1};
  int ports = 0;
  int disturbances = 0;      // the rows of E
  int momenta = 0;           // of a node that was declared a point mass, and else 0
  int form = -1;             // of a node that is given by expressions
  std::int64_t numbers = 0;  // its Form's, in Model::constants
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
// Of a pair's two links, one has the skew and symmetric gradients, which are those of (i, j) with i < j.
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

constexpr int leaf_size = 4;  // all leaves but the last are full

// A bounding-volume tree in depth-first order: the children of branch b are b + 1 and
// branches[b + 1].skip, and a leaf has skip = b + 1.
struct Branch {
  int skip = 0;
  Range items;
};

struct Tree {
  const Branch* branches = nullptr;
  const int* by_height = nullptr;  // branches: the leaves first, in their order
  const Range* heights = nullptr;  // in by_height
  int size = 0;                    // 0 where testing all pairs is faster
  int height_count = 0;
};

}  // namespace phleet::kernels
