// The terms of the loss that depend on one node's state.
#pragma once

#include "host/blocks/trace.hpp"

namespace phleet::host::tracing {

class ObjectiveBlock {
 public:
  explicit ObjectiveBlock(const Problem& problem);

  void add_loss(NodeTrace& node, const Values& error) const;

 private:
  std::vector<double> bounds;  // the weight and `from`, or nothing
};

}  // namespace phleet::host::tracing
