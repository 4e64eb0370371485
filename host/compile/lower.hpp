// From expressions to the instructions of one piece.
#pragma once

#include "host/blocks/trace.hpp"

namespace phleet::host::tracing {

struct Store {
  Place to;
  Expression value;
  bool adds = false;  // to what is there
};

// place_of(vertex) says where a value lies that the piece need not compute, as it must for symbols and numbers.
// No store may go to a place that the piece reads. In f32, tanh and logcosh are written out, as a call costs more than
// they do.
abi::Piece lower(ExpressionGraph& graph, const std::vector<Store>& stores,
                 const std::function<std::optional<Place>(int vertex)>& place_of, bool in_f32);

}  // namespace phleet::host::tracing
