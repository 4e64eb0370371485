// A traced closed loop: the field ż = f(z) and its adjoint, as straight-line code that the host has derived for one
// problem. The kernels interpret it, or call what a compiler made of it. Both give the same bits.
//
// In a *round*, every node reads what its neighbours wrote in earlier rounds, and writes only its own records. A round
// is made of *pieces*: first some that run for each edge of the node and add to its sums, then one for the node.
#pragma once

#include <array>
#include <vector>

#include "kernels/interface/equations.hpp"

namespace phleet::kernels::abi {

// The arrays that every loop has. Weights and their adjoints follow them.
struct Role {
  enum : std::uint8_t {
    registers,
    sums,
    constants,
    numbers,     // of each node's model
    invariants,  // what depends on no state, and so is computed once in a run
    state,
    rate,
    signals,  // what a node publishes for its neighbours
    kept,     // what is dear to compute again in a later round
    disturbance,
    factors,
    targets,
    effort,  // ‖u‖²
    effort_adjoint,
    rate_adjoint,
    sum_adjoints,
    state_adjoint,
    count
  };
};

enum class Storage : std::uint8_t {
  // These hold lanes: a value for each sample.
  bound,  // wherever the kernels point it
  workspace,
  // These hold plain numbers, which all samples share.
  numbers,
  network,
  links
};

// An array of records.
struct Array {
  Storage storage{};
  std::int64_t first = 0;  // in its storage
  int stride = 0;
  std::int64_t slice_stride = 0;  // of weights that change with the time slice

  bool holds_lanes() const { return storage <= Storage::workspace; }
};

// Whose record an operand lies in.
enum class Index : std::uint8_t {
  only,  // the array has one
  node,
  edge,
  far_node,      // at the other end of the edge
  reverse_edge,  // from that node to this one
  local          // a variable of compiled code. The interpreter has a record for each place in its batch
};

// The interpreter takes so many nodes, or edges, through each instruction.
constexpr int batch_size = 6;
constexpr int most_arrays = 64;
constexpr int most_edge_sets = 4;

struct View {
  int array = 0;
  Index index{};

  auto operator<=>(const View&) const = default;
};

struct Operand {
  int view = 0;  // among those of its piece
  int offset = 0;

  bool operator==(const Operand&) const = default;
};

// Of the operands a, b and c. The forms let the result of one instruction be the next one's a.
enum class Opcode : std::uint8_t {
  copy,
  negate,
  add,  // from here on, they have two operands
  subtract,
  subtract_from,  // b − a
  multiply,
  divide,
  at_most,   // min(b, a), which is a if either is NaN
  at_least,  // max(b, a), likewise
  function,  // any Operation
  // These round once, where the processor has an instruction for that. Nothing else is ever fused.
  plus_product,   // a + b c
  minus_product,  // a − b c
  times_plus,     // a b + c
  times_minus     // a b − c
};

struct Instruction {
  Opcode code{};
  Operation operation{};
  // For the interpreter: whether a is other than the last result, and whether this result must go to its place.
  bool loads = true;
  bool stores = true;
  Operand result{};
  std::array<Operand, 3> operands{};

  int arity() const { return code < Opcode::add ? 1 : code < Opcode::plus_product ? 2 : 3; }
};

struct Piece {
  std::vector<View> views;
  std::vector<Instruction> instructions;
  int registers = 0;
  int edge_set = 0;  // of a piece for edges
};

// Node i has the edges first[i] .. first[i + 1] − 1.
struct EdgeSet {
  std::vector<int> first;
  std::vector<int> far_node;
  std::vector<int> reverse;
};

// `edges` has the three tables of each set. `function` computes the operations that are not printed in place; its type
// is vector(int operation, vector a, vector b).
using CompiledRound = void (*)(void* const* arrays, const int* nodes, int count, const int* const* edges,
                               void (*function)());

struct Round {
  std::vector<Piece> for_edges;
  Piece for_node;
  CompiledRound compiled = nullptr;
};

enum class RoundName : std::uint8_t {
  prepare,  // the invariants, once in a run
  publish,  // the signals
  rate,     // ż and the effort
  // Only a loop with adjoints has these two.
  rate_adjoint,    // the adjoints of the sums, for the neighbours, and the effort again
  publish_adjoint  // z̄, and the adjoints of the weights
};

// The nodes that have one structure, and so share their code.
struct Kind {
  std::vector<int> nodes;
  std::vector<Round> rounds;  // by RoundName
};

// The array has each sample's adjoint, in one stage, of the weights that another has.
struct SliceAdjoint {
  int array = 0;
  int weights = 0;
};

// link_gradient[to] += factor · the sum over the samples of workspace[from]
struct GradientShare {
  int from = 0;
  int to = 0;
  int factor = 1;
};

template <class Real>
struct Loop {
  std::vector<Array> arrays;
  std::vector<EdgeSet> edge_sets;
  std::vector<Kind> kinds;
  std::vector<Real> numbers;
  int workspace = 0;  // in lanes
  // The stretch of the workspace that adds up the adjoints of the links' weights over a whole run.
  Range totals;
  std::vector<SliceAdjoint> slice_adjoints;
  std::vector<GradientShare> shares;
};

// What printed code must know of the processor, to compute as the interpreter does.
struct VectorUnit {
  int bytes = 0;
  bool fuses = false;
};

}  // namespace phleet::kernels::abi
