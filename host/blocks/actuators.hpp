// The lag between the input that has arrived and the one that acts:  ḃ = (a′ − b) / τ
#pragma once

#include "host/blocks/trace.hpp"

namespace phleet::host::tracing {

class ActuatorBlock {
 public:
  explicit ActuatorBlock(NodeTrace& trace);

  void begin_at(const Values& input) const;
  // Gives b.
  Values follow(Values arrived) const;

 private:
  NodeTrace& node;
  std::vector<int> lagging;  // among the inputs
  Values states;
};

}  // namespace phleet::host::tracing
