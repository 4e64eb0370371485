// Runs the rounds of a traced loop with no compiler. Each instruction goes through a whole batch of nodes or edges,
// which spreads the cost of finding out what it is.
#pragma once

#include <algorithm>

#include "kernels/abi/loop.hpp"
#include "kernels/cpu/lane.hpp"
#include "kernels/numerics/operations.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Compiled rounds call this very code, so their functions cannot differ from the interpreter's.
template <class Real>
PHLEET_OUTLINED typename Simd<Real>::Raw apply_to_vectors(int operation, typename Simd<Real>::Raw a,
                                                          typename Simd<Real>::Raw b) {
  return apply(static_cast<Operation>(operation), Simd<Real>::from(a), Simd<Real>::from(b)).raw;
}

template <class Real>
class Interpreter {
  using Lane = Simd<Real>;
  using Index = abi::Index;

 public:
  // `places` has the address of each of the loop's arrays.
  Interpreter(const abi::Loop<Real>& code, void* const* places) : loop(code), arrays(places) {}

  PHLEET_OUTLINED void run(const abi::Round& round, const int* nodes, int count) {
    for (int done = 0; done < count; done += abi::batch_size) {
      const int size = std::min(abi::batch_size, count - done);
      const int sums = round.for_edges.empty() ? 0 : size * loop.arrays[abi::Role::sums].stride;
      for (int k = 0; k < sums; ++k) static_cast<Lane*>(arrays[abi::Role::sums])[k] = Lane{};
      for (const abi::Piece& piece : round.for_edges) run_on_edges(piece, nodes + done, size);
      for (items = 0; items < size; ++items) enter(items, nodes[done + items]);
      execute(round.for_node);
    }
  }

 private:
  static constexpr int indices = static_cast<int>(Index::local_to_piece) + 1;

  int& record(Index index) { return records[static_cast<int>(index)][items]; }

  void enter(int place, int node) {
    record(Index::only) = 0;
    record(Index::node) = node;
    record(Index::local_to_node) = place;
    record(Index::local_to_piece) = items;
  }

  void run_on_edges(const abi::Piece& piece, const int* nodes, int count) {
    const abi::EdgeSet& set = loop.edge_sets[piece.edge_set];
    items = 0;
    for (int place = 0; place < count; ++place) {
      for (int edge = set.first[nodes[place]]; edge < set.first[nodes[place] + 1]; ++edge) {
        enter(place, nodes[place]);
        record(Index::edge) = edge;
        record(Index::far_node) = set.far_node[edge];
        record(Index::reverse_edge) = set.reverse[edge];
        if (++items < abi::batch_size) continue;
        execute(piece);
        items = 0;
      }
    }
    if (items > 0) execute(piece);
  }

  PHLEET_OUTLINED void execute(const abi::Piece& piece) {
    for (std::size_t v = 0; v < piece.views.size(); ++v) {
      const abi::View view = piece.views[v];
      const abi::Array& array = loop.arrays[view.array];
      widths[v] = array.holds_lanes() ? Lane::size : 1;
      const std::ptrdiff_t stride = array.stride * widths[v];
      Real* const first = static_cast<Real*>(arrays[view.array]);
      for (int k = 0; k < items; ++k) addresses[v][k] = first + records[static_cast<int>(view.index)][k] * stride;
    }
    for (const abi::Instruction& instruction : piece.instructions) execute(instruction);
  }

  void execute(const abi::Instruction& next) const {
    switch (next.code) {
      case abi::Opcode::copy:
        return for_each_item<1>(next, [](Lane a) { return a; });
      case abi::Opcode::product_plus:
        return for_each_item<3>(next, [](Lane a, Lane b, Lane c) { return fused(a, b, c); });
      case abi::Opcode::product_minus:
        return for_each_item<3>(next, [](Lane a, Lane b, Lane c) { return fused(a, b, -c); });
      case abi::Opcode::minus_product_plus:
        return for_each_item<3>(next, [](Lane a, Lane b, Lane c) { return fused(-a, b, c); });
      case abi::Opcode::apply:
        break;
    }
    using enum Operation;
    if (apply_if_among<add, subtract, multiply, divide, minimum, maximum, less, negate, abs>(next)) return;
    for_each_item<2>(next, [operation = static_cast<int>(next.operation)](Lane a, Lane b) {
      return Lane::from(apply_to_vectors<Real>(operation, a.raw, b.raw));
    });
  }

  template <Operation... Quick>
  bool apply_if_among(const abi::Instruction& next) const {
    return ((next.operation == Quick && (for_each_item<2>(next, [](Lane a, Lane b) { return apply(Quick, a, b); }), true)) ||
            ...);
  }

  static Lane fused(Lane a, Lane b, Lane c) {
    if constexpr (Lane::fuses) {
      return a.mapped([&](auto, auto x) { return hn::MulAdd(x, b.part(), c.part()); });
    } else {
      volatile const typename Lane::Raw product = a.raw * b.raw;  // which the compiler then cannot fuse
      return Lane::from(product) + c;
    }
  }

  template <bool IsLane>
  struct Reader {
    Real* const* records;
    std::ptrdiff_t offset;

    Lane operator()(int item) const {
      if constexpr (IsLane) return *reinterpret_cast<const Lane*>(records[item] + offset);
      return Lane(records[item][offset]);
    }
  };

  // Gathers a reader for each operand, and then runs the loop that is made for those. The items go in order, as
  // several edges may add to one sum.
  template <int Operands, class F, class... Readers>
  void for_each_item(const abi::Instruction& next, F f, Readers... read) const {
    if constexpr (sizeof...(Readers) < Operands) {
      const auto [view, offset] = next.operands[sizeof...(Readers)];
      if (widths[view] == 1) return for_each_item<Operands>(next, f, read..., Reader<false>{addresses[view], offset});
      for_each_item<Operands>(next, f, read..., Reader<true>{addresses[view], std::ptrdiff_t{offset} * Lane::size});
    } else {
      Real* const* const results = addresses[next.result.view];
      const std::ptrdiff_t offset = std::ptrdiff_t{next.result.offset} * Lane::size;
      const int count = items;
      for (int k = 0; k < count; ++k) *reinterpret_cast<Lane*>(results[k] + offset) = f(read(k)...);
    }
  }

  const abi::Loop<Real>& loop;
  void* const* arrays;
  // The batch: for each of its items, the number of its record under each Index, and where that is under each view.
  int items = 0;
  int records[indices][abi::batch_size];
  Real* addresses[abi::most_arrays][abi::batch_size];
  std::ptrdiff_t widths[abi::most_arrays];
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
