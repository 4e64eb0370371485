// The plain data of a crowd: bodies that sense each other, and that lie elsewhere in each sample.
#pragma once

#include "kernels/interface/parts.hpp"
#include "kernels/numerics/portable.hpp"

namespace phleet::kernels {

struct Gain {
  enum : std::uint8_t { pull, softness, drag, barrier, brake, steering, count };
};

template <class Real>
struct Sensing {
  static constexpr int inputs = 8;
  static constexpr int outputs = 3;
  static constexpr int listed_at_once = 32;  // of a body's neighbours; more take more turns

  bool used = false;
  Real range{};
  Real cushion{};
  Real speed{};
  // Its weights follow the links': the layers', at the offsets that those give, and then the gains in force.
  std::int64_t weights = 0;
  int gains = 0;
  int gradient = -1;  // an offset in the link gradient, or −1 if not wanted. For a gain it is that in its logarithm
  const Layer<Real>* layers = nullptr;
  int layer_count = 0;
  int layer_memory = 0;
  int widest = 0;
  int shallow_width = 0;  // of the only hidden layer, if that is a dense one of tanh; else 0

  PHLEET_DEVICE int size() const { return gains + Gain::count; }
};

// A body's record while a stage senses.
struct SenseRow {
  enum : std::uint8_t {
    position = 0,
    velocity = position + max_dimensions,
    heading = velocity + max_dimensions,  // γ
    force = heading + max_dimensions,     // on the way back, the adjoint of u
    forward_count = force + max_dimensions,
    pulls = forward_count,  // the adjoints of the first three, in their order
    count = pulls + force
  };
};

// What a body of a large crowd adds up on a CPU: its force or its pulls, in whole fours.
constexpr int force_sums = 4;
constexpr int pull_sums = 12;

// The room for an array of which each sample has one: an odd multiple of 16 numbers, which spreads them over a
// cache's sets.
PHLEET_DEVICE constexpr int spaced_out(int numbers) { return ((numbers + 15) / 16 | 1) * 16; }

// The cell (x, y, z) of space belongs to the bucket x + pitch · y + pitch² · z, modulo their number.
template <class Real>
struct CellGrid {
  static constexpr int most_slices = 64;  // that share a running sum
  static constexpr int point_size = max_dimensions + 1;
  static constexpr int spare_points = 16;  // for a vector that reads past the last

  int buckets = 0;  // a power of two; 0 where the bodies have a tree, or testing all pairs is faster
  int pitch = 0;    // odd, and such that the cells around one lie in different buckets
  int dimensions = 0;
  Real least_cell{};  // a narrower one would be lost in the rounding of positions

  // What the sort of one sample needs.
  PHLEET_DEVICE int numbers_on_gpu(int bodies) const { return buckets + 1 + most_slices + (point_size + 1) * bodies; }
  PHLEET_DEVICE int numbers_on_cpu(int bodies) const {
    return spaced_out(buckets + (point_size + 1) * bodies + point_size * spare_points);
  }
};

}  // namespace phleet::kernels
