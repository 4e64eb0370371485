// Joins the blocks of one node:  e → y → controller → u → limits → a → plant → ė
#pragma once

#include <optional>

#include "host/blocks/controller.hpp"
#include "host/blocks/couplings.hpp"

namespace phleet::host::tracing {

class ClosedLoop {
 public:
  // Whether blocks cover all of this problem's equations, and those are small enough for straight-line code.
  static bool covers(const Problem& problem);

  explicit ClosedLoop(const Problem& problem);

  // This must outlive the trace.
  void trace(NodeTrace& node) const;

 private:
  int controller_states;
  std::optional<ControllerBlock> controller;
  CouplingBlock couplings;
};

}  // namespace phleet::host::tracing
