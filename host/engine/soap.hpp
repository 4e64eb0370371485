// Adam in the eigenbasis of the gradient's statistics: SOAP (Vyas et al., 2024), with a basis on one side only.
//
// A *block* is one node's entries of one layer, or a part of a large layer's. Its gradient G has a row for each slice,
// and its basis diagonalises the running sum of GᵀG. A second basis over the slices measured no better.
#pragma once

#include "host/engine/adam.hpp"
#include "host/weights/weights.hpp"

namespace phleet::host {

template <class Real>
class Soap {
 public:
  static constexpr double beta2 = 0.98;

  // The arrays are as long as the weights, and only the layers' part is used.
  struct Step {
    std::int64_t number;  // from 1
    AdamStep<Real> adam;
    Real gradient_scale;
    std::span<const Real> gradient;
    std::span<const Real> units;  // may be empty
    std::span<const Real> weights;
    std::span<Real> next_weights;
    std::span<Real> mean;  // these two in the bases, block after block
    std::span<Real> square;
  };

  Soap(const Problem& problem, const WeightLayout& layout);

  std::int64_t memory_size() const { return size; }
  // `memory` has each block's statistics and basis, and is 0 before the first step.
  void take(const Step& step, std::span<Real> memory, int threads) const;

 private:
  // Entry k of a block is at first + (slice · nodes + node) · pitch.
  struct Entry {
    std::int64_t first;
    int pitch;
  };
  // The same entries of every node.
  struct Group {
    std::vector<Entry> entries;
    std::int64_t moments = 0;  // where its first node's begin
    std::int64_t memory = 0;
  };
  class Block;

  std::int64_t slices;
  std::int64_t nodes;
  std::vector<Group> groups;
  std::int64_t size = 0;
};

// 0 for a problem that plain Adam trains.
inline std::int64_t soap_memory(const Problem& problem) {
  return problem.training.uses_soap ? Soap<float>(problem, WeightLayout(problem)).memory_size() : 0;
}

}  // namespace phleet::host
