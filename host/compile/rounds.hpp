// Turns the equations of one kind of node into rounds of instructions, and chooses what is kept between those.
#pragma once

#include <list>

#include "host/compile/drafts.hpp"

namespace phleet::host::tracing {

struct Round {
  std::vector<Piece> pieces;
  kernels::Range sums;
  int routine = 0;  // for a pair, the one that calls it
};

// All kinds of a loop have the same steps, and so as many rounds.
struct KindCode {
  std::vector<Round> rounds;
  std::vector<Round> pair_rounds;  // without pieces, if the kind is no body
  std::array<std::vector<abi::Step>, abi::Routine::count> steps;
  abi::RecordSizes tick;
  abi::RecordSizes field;
  abi::RecordSizes objective;
  int sums = 0;
  int invariants = 0;
  std::vector<int> model_numbers;  // the vertices whose values follow the large matrices in a model's record
};

// The numbers that the code of all kinds has written in it, each with its place.
using Constants = std::map<std::uint64_t, int>;  // by their bits

// Gives each exchange the first round in which all kinds can have it.
void set_levels(std::list<NodeTrace>& kinds);

KindCode code_of(NodeTrace& node, Constants& constants, const RoundOptions& options);

}  // namespace phleet::host::tracing
