// The plain data of which a Model is made.
#pragma once

#include <cstdint>

#include "kernels/abi/range.hpp"

namespace phleet::kernels {

enum class Activation : std::uint8_t { logcosh, tanh, softplus, square, linear };
enum class RidgeShape : std::uint8_t { cosine, quartic, logcosh };
enum class Penalty : std::uint8_t { shifted, softened, hinge };

constexpr int max_dimensions = 3;

struct Sizes {
  int nodes = 0;
  int n = 0;         // the largest plant state
  int m = 0;         // the most ports
  int p = 0;         // the most entries of a disturbance
  int factors = 0;   // room for those of any node: a multiple of 4
  int q = 0;         // controller states
  int inner = 0;     // the most states that the other blocks of a node declare
  int channels = 0;  // of a sampled controller's radio
  int bodies = 0;
  int dimensions = 0;  // of their positions
  int obstacles = 0;
};

struct Node {
  int n = 0;
  int position[max_dimensions] = {-1, -1, -1};  // among its states
  int ports = 0;
  int disturbances = 0;  // the rows of E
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
