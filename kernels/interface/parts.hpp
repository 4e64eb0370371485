// The plain data of which a Model is made.
#pragma once

#include <cstdint>

#include "kernels/abi/range.hpp"
#include "kernels/numerics/portable.hpp"

namespace phleet::kernels {

enum class Activation : std::uint8_t { logcosh, tanh, softplus, square, linear };
enum class RidgeShape : std::uint8_t { cosine, quartic, logcosh };
enum class Penalty : std::uint8_t { shifted, softened, hinge };

constexpr int max_dimensions = 3;

struct Sizes {
  int nodes = 0;
  int n = 0;         // the largest plant state
  int m = 0;         // the most ports
  int r = 0;         // the most inputs
  int p = 0;         // the most entries of a disturbance
  int factors = 0;   // room for those of any node: a multiple of 4
  int q = 0;         // controller states
  int inner = 0;     // the most states that the other blocks of a node declare
  int channels = 0;  // of a sampled controller's radio
  int held = 0;      // what a sampled controller holds between its ticks: ξ̇, the inputs, and perhaps more
  int bodies = 0;
  int dimensions = 0;  // of their positions
  int obstacles = 0;
  int connections = 0;
  // The room for the shares of each. Where targets move, a node's ends with the error of its position.
  int node_shares = 0;
  int connection_shares = 0;

  PHLEET_DEVICE int shares() const { return nodes * node_shares + connections * connection_shares; }
};

struct Node {
  int n = 0;
  int position[max_dimensions] = {-1, -1, -1};  // among its states
  int ports = 0;
  int disturbances = 0;  // the rows of E
  int shares = 0;
  Range connections{};  // of which it is the first end
};

// The loss's penalty for coming near.
template <class Real>
struct CollisionPenalty {
  Penalty form{};
  Real reach{};
  Real epsilon{};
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

// Where there are boxes or walls, every obstacle is a box around its centre, turned about the z axis. A ball's is a
// point, and a wall's is infinite on all sides but one.
template <class Real>
struct Outline {
  Box<Real> box;
  Real cos;
  Real sin;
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
