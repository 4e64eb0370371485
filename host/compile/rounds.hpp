// Cuts the equations of one kind of node into rounds, derives their adjoints, and chooses what the tape keeps.
#pragma once

#include "host/blocks/trace.hpp"

namespace phleet::host::tracing {

// What the rounds of all kinds share.
struct SharedTables {
  std::vector<double> constants;
  // For the weights that are trained, as a piece sees them, the array of lanes that gets their adjoints.
  std::map<abi::View, int> adjoints;
  std::map<int, int> edge_set_of;  // for those of the arrays that have a record for each edge
};

struct RoundOptions {
  bool with_adjoints = false;
  bool in_f32 = false;
  int state_size = 0;  // of the largest node. A smaller one gives zeros for the rest
};

// The strides of the loop's arrays grow to what this kind needs.
std::vector<abi::Round> rounds_of(NodeTrace& node, SharedTables& shared, const RoundOptions& options);

}  // namespace phleet::host::tracing
