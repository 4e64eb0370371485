// The couplings between the plant's nodes:  ẋ_i += Σ_j C_ij ∇V_j,  with C_ji = −C_ijᵀ
#pragma once

#include "host/blocks/trace.hpp"

namespace phleet::host::tracing {

class CouplingBlock {
 public:
  explicit CouplingBlock(const Problem& problem);

  Values rate(NodeTrace& node, const Values& energy_gradient) const;

 private:
  // All edges share their code, so each has a number for every entry that is not 0 in some block; or, if those are
  // many, for all.
  std::vector<Pair> entries;
  int size = 0;  // the rows and columns that those reach
  Edges edges;
  std::vector<double> numbers;
};

}  // namespace phleet::host::tracing
