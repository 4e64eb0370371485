// Cuts the equations of one kind of node into rounds, derives their adjoints, and chooses what the tape keeps.
#pragma once

#include "host/blocks/trace.hpp"

namespace phleet::host::tracing {

// What the rounds of all kinds share.
struct SharedTables {
  std::vector<double> constants;
  struct Adjoints {
    int array = 0;
    std::optional<int> edge_set;  // if it has a record for each edge, and not for each node
  };
  std::map<int, Adjoints> adjoints;  // of the weights that are trained, by their arrays
};

struct RoundOptions {
  bool with_adjoints = false;
  bool in_f32 = false;
  int state_size = 0;  // of the largest node. A smaller one gives zeros for the rest
};

// The strides of the loop's arrays grow to what this kind needs.
std::vector<abi::Round> rounds_of(NodeTrace& node, SharedTables& shared, const RoundOptions& options);

}  // namespace phleet::host::tracing
