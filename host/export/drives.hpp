// The drives and the motion of the targets as C, from their blocks.
#pragma once

#include "host/export/node_functions.hpp"

namespace phleet::host {

// Whether u, within ±limits, is not yet a node's input, or its target moves.
bool exports_drives(const Problem& problem);

// Adds a node's motion to the array `target`.
void trace_motion(NodeFunctions::Body& body);

class DriveFunctions {
 public:
  DriveFunctions(const Problem& problem, const Weights& weights);

  // Once all nodes have asked for theirs.
  std::string equations() const;

  NodeFunctions drives;
  NodeFunctions motions;
};

}  // namespace phleet::host
