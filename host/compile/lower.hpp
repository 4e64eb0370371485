// From expressions to the instructions of one piece.
#pragma once

#include "host/blocks/trace.hpp"

namespace phleet::host::tracing {

// Something that a piece does.
struct Store {
  enum class Kind : std::uint8_t {
    assign,
    add,
    accumulate,     // as add, where the nodes of a batch share the place
    outer_product,  // adds left rightᵀ to the matrix there
    add_sums,       // adds the sums over the samples of `count` lanes from `from` on
    prefetch        // the record there
  };

  Place to;
  Expression value{};
  Kind kind{};
  Expressions left{};
  Expressions right{};
  Place from{};
  int count = 0;

  // All that it reads of the graph.
  Expressions expressions() const;
};
using Stores = std::vector<Store>;

// An abi::Piece with its own arrays.
struct Piece {
  std::vector<abi::View> views;
  std::vector<abi::Instruction> instructions;
  int registers = 0;
  int vectors = 0;
  abi::Piece header{};  // without its ranges
};

// place_of(vertex) says where a value lies that the piece need not compute, as it must for symbols and numbers.
// No store may go to a place that a later one reads. In f32, the activations are written out, as a call costs more
// than they do.
Piece lower(NodeTrace& node, const Stores& stores, const std::function<std::optional<Place>(int vertex)>& place_of,
            bool in_f32);

}  // namespace phleet::host::tracing
