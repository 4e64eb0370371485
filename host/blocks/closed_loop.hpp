// Joins the blocks of one node:
//
//     x → y → noise → controller, sensing → u → drive → limits → a → hold, latency → lag → b → plant → ẋ
#pragma once

#include <optional>

#include "host/blocks/connections.hpp"
#include "host/blocks/controller.hpp"
#include "host/blocks/couplings.hpp"
#include "host/blocks/objective.hpp"
#include "host/blocks/sensing.hpp"

namespace phleet::host::tracing {

class ClosedLoop {
 public:
  ClosedLoop(const Problem& problem, const WeightLayout& layout, const LinkLayout& link_layout);

  // This must outlive the trace.
  void trace(NodeTrace& node) const;

  // The weights that all nodes share, among the links'; none unless some are trained.
  kernels::Range shared_weights;
  // For each node; or empty if none is. An *idle* node has neither ports nor neighbours. Its ξ shows only in a record
  // of the whole state and in the step error, so a job without those need not run its controller.
  std::vector<bool> is_idle;
  int inner_states = 0;  // the most of any node

 private:
  int count_inner_states(const Problem& problem) const;

  int q;
  int m;
  ControllerBlock controller;
  std::optional<SensingBlock> sensing;
  Table gains;
  CouplingBlock couplings;
  ConnectionBlock connections;
  ObjectiveBlock objective;
};

}  // namespace phleet::host::tracing
