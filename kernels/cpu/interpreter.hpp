// Runs the rounds of a traced loop with no compiler. Each instruction serves a batch of nodes, which spreads the cost
// of finding out what it is. Its results stay in the processor's registers, where the next one mostly wants them.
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
  static constexpr Fixed<abi::batch_size> batch{};
  using Results = Vec<Lane, abi::batch_size>;

 public:
  // `places` has the address of each of the loop's arrays.
  Interpreter(const abi::Loop<Real>& code, void* const* places) : loop(code), arrays(places) {}

  PHLEET_OUTLINED void run(const abi::Round& round, const int* nodes, int count) {
    for (int done = 0; done < count; done += batch) {
      const int size = std::min<int>(batch, count - done);
      const int sums = round.for_edges.empty() ? 0 : size * loop.arrays[abi::Role::sums].stride;
      for (int k = 0; k < sums; ++k) static_cast<Lane*>(arrays[abi::Role::sums])[k] = Lane{};
      for (const abi::Piece& piece : round.for_edges) run_on_edges(piece, nodes + done, size);
      for (items = 0; items < size; ++items) enter(items, nodes[done + items]);
      execute(round.for_node);
    }
  }

 private:
  int& record(Index index) { return records[static_cast<int>(index)][items]; }

  void enter(int place, int node) {
    record(Index::only) = 0;
    record(Index::node) = node;
    record(Index::local) = place;
  }

  // A batch has the k-th edge of each node, so that no two of its items add to one sum.
  void run_on_edges(const abi::Piece& piece, const int* nodes, int count) {
    const abi::EdgeSet& set = loop.edge_sets[piece.edge_set];
    for (int k = 0;; ++k) {
      items = 0;
      for (int place = 0; place < count; ++place) {
        const int edge = set.first[nodes[place]] + k;
        if (edge >= set.first[nodes[place] + 1]) continue;
        enter(place, nodes[place]);
        record(Index::edge) = edge;
        record(Index::far_node) = set.far_node[edge];
        record(Index::reverse_edge) = set.reverse[edge];
        ++items;
      }
      if (items == 0) return;
      execute(piece);
    }
  }

  // A batch that is not full repeats its last item. That does no harm, as all items read before any writes.
  PHLEET_OUTLINED void execute(const abi::Piece& piece) {
    for (std::size_t v = 0; v < piece.views.size(); ++v) {
      const abi::View view = piece.views[v];
      const abi::Array& array = loop.arrays[view.array];
      holds_lanes[v] = array.holds_lanes();
      const std::ptrdiff_t stride = std::ptrdiff_t{array.stride} * (holds_lanes[v] ? Lane::size : 1);
      Real* const first = static_cast<Real*>(arrays[view.array]);
      const int* const own = records[static_cast<int>(view.index)];
      repeat(batch, [&](int k) { addresses[v][k] = first + own[std::min(k, items - 1)] * stride; });
    }
    Results last{};
    for (const abi::Instruction& next : piece.instructions) {
      if (next.loads) with_reader(next.operands[0], [&](auto x) { repeat(batch, [&](int k) { last[k] = x(k); }); });
      compute(next, last);
      if (!next.stores) continue;
      Real* const* const to = addresses[next.result.view];
      const std::ptrdiff_t offset = std::ptrdiff_t{next.result.offset} * Lane::size;
      repeat(batch, [&](int k) { *reinterpret_cast<Lane*>(to[k] + offset) = last[k]; });
    }
  }

  // `last` has the first operands, and gets the results.
  void compute(const abi::Instruction& next, Results& last) const {
    const auto with_two = [&](auto f) {
      with_reader(next.operands[1], [&](auto b) { repeat(batch, [&](int k) { last[k] = f(last[k], b(k)); }); });
    };
    const auto with_three = [&](auto f) {
      with_reader(next.operands[1], [&](auto b) {
        with_reader(next.operands[2], [&](auto c) { repeat(batch, [&](int k) { last[k] = f(last[k], b(k), c(k)); }); });
      });
    };
    using enum abi::Opcode;
    switch (next.code) {
      case copy:
        return;
      case negate:
        return repeat(batch, [&](int k) { last[k] = -last[k]; });
      case add:
        return with_two([](Lane a, Lane b) { return a + b; });
      case subtract:
        return with_two([](Lane a, Lane b) { return a - b; });
      case subtract_from:
        return with_two([](Lane a, Lane b) { return b - a; });
      case multiply:
        return with_two([](Lane a, Lane b) { return a * b; });
      case divide:
        return with_two([](Lane a, Lane b) { return a / b; });
      case at_most:
        return with_two([](Lane a, Lane b) { return min(b, a); });
      case at_least:
        return with_two([](Lane a, Lane b) { return max(b, a); });
      case plus_product:
        return with_three([](Lane a, Lane b, Lane c) { return fused(b, c, a); });
      case minus_product:
        return with_three([](Lane a, Lane b, Lane c) { return fused(-b, c, a); });
      case times_plus:
        return with_three([](Lane a, Lane b, Lane c) { return fused(a, b, c); });
      case times_minus:
        return with_three([](Lane a, Lane b, Lane c) { return fused(a, b, -c); });
      case function:
        break;
    }
    with_reader(next.operands[1], [&](auto b) {
      Lane result{};
      repeat(batch, [&](int k) {
        if (k < items)
          result = Lane::from(apply_to_vectors<Real>(static_cast<int>(next.operation), last[k].raw, b(k).raw));
        last[k] = result;
      });
    });
  }

  // Calls use(read), where read(k) is the operand of item k.
  template <class Use>
  void with_reader(abi::Operand operand, Use&& use) const {
    const Real* const* const from = addresses[operand.view];
    const std::ptrdiff_t offset = operand.offset;
    if (holds_lanes[operand.view]) return use([=](int k) { return reinterpret_cast<const Lane*>(from[k])[offset]; });
    use([=](int k) { return Lane(from[k][offset]); });
  }

  static Lane fused(Lane a, Lane b, Lane c) {
    if constexpr (Lane::fuses) {
      return a.mapped([&](auto, auto x) { return hn::MulAdd(x, b.part(), c.part()); });
    } else {
      volatile const typename Lane::Raw product = a.raw * b.raw;  // which the compiler then cannot fuse
      return Lane::from(product) + c;
    }
  }

  const abi::Loop<Real>& loop;
  void* const* arrays;
  // The batch: for each of its items, the number of its record under each Index, and where that is under each view.
  int items = 0;
  int records[static_cast<int>(Index::local) + 1][abi::batch_size];
  Real* addresses[abi::most_arrays][abi::batch_size];
  bool holds_lanes[abi::most_arrays];
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
