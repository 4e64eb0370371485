// The rounds of one routine while they are still expressions: which stores each piece makes, and in which order.
#pragma once

#include "host/compile/lower.hpp"

namespace phleet::host::tracing {

struct DraftPiece {
  Stores stores;
  abi::Piece header{};
};

struct DraftRound {
  std::vector<DraftPiece> before;  // mostly for edges
  Stores main;                     // for the node. Only these may read what another round has computed
  std::vector<DraftPiece> after;
  kernels::Range sums;  // those that begin at 0
  bool is_adjoint = false;
  Expressions fleeting;  // the symbols that no later round could read
};

struct Draft {
  std::vector<DraftRound> rounds;
  // Of the routine, of its adjoint, and of Routine::learn. Their numbers count within this draft.
  std::array<std::vector<abi::Step>, 3> steps;
  std::vector<DraftRound> pair_rounds;
  abi::RecordSizes sizes;
  int sums = 0;
};

struct RoundOptions {
  bool in_f32 = false;
  bool for_gpu = false;
  int sums_at_once = 8;  // that a piece keeps in registers while it goes over several stages
};

// The routine's exchanges must have their levels.
Draft draft_routine(NodeTrace& node, const RoutineTrace& routine, const RoundOptions& options);
Draft draft_cost(NodeTrace& node);
// These two have their adjoints, if the task needs them.
Draft draft_watch(NodeTrace& node);
Draft draft_start(NodeTrace& node);

}  // namespace phleet::host::tracing
