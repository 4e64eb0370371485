// Runs a round with no compiler. On a CPU each instruction serves a batch of nodes, which spreads the cost of finding
// out what it is. Its results stay in the processor's registers, where the next one mostly wants them.
#pragma once

#include "kernels/abi/loop.hpp"
#include "kernels/loop/dense.hpp"
#include "kernels/numerics/operations.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// A CPU's compiled rounds call this very code, so their functions cannot differ from the interpreter's.
template <class Lane>
PHLEET_CALLED Lane apply_function(int operation, Lane a, Lane b) {
  return apply(static_cast<Operation>(operation), a, b);
}

template <class Team, int Batch>
class Interpreter {
  using Lane = typename Team::Lane;
  using Real = RealOf<Lane>;
  using Index = abi::Index;
  using Role = abi::Role;
  using Results = Vec<Lane, Batch>;
  using Items = Fixed<Batch>;

 public:
  PHLEET_DEVICE Interpreter(const abi::Loop<Real>& code, const abi::Call<Real>& arguments)
      : loop(code), call(arguments) {}

  // A round for a pair has no nodes, and a count of 1.
  PHLEET_CALLED void run(const abi::Round& round, const int* nodes, int count) {
    for (int done = 0; done < count; done += Batch) {
      const int size = count - done < Batch ? count - done : Batch;
      const int* const own = nodes != nullptr ? nodes + done : nullptr;
      repeat(size, [&](int place) { clear_sums(place, round.sums); });
      bool has_nodes = false;  // as its items, and not edges
      for (int p = round.pieces.begin; p < round.pieces.end; ++p) {
        const abi::Piece& piece = loop.pieces[p];
        if (piece.needs >= 0 && (call.wanted & abi::bit_of(piece.needs)) == 0) continue;
        if (piece.edge_set >= 0) {
          run_on_edges(piece, own, size);
          has_nodes = false;
          continue;
        }
        if (!has_nodes) {
          for (items = 0; items < size; ++items) enter(items, own != nullptr ? own[items] : -1);
          fill_batch();
          has_nodes = true;
        }
        find_views(piece);
        execute(piece.instructions);
      }
    }
  }

 private:
  // How many numbers lie from one value of an array to the next.
  PHLEET_DEVICE static std::ptrdiff_t pitch_of(int role) {
    return (Team::is_simd ? abi::holds_lanes(role) : abi::is_interleaved(role)) ? Team::lanes : 1;
  }
  PHLEET_DEVICE int& record(Index index) { return records[static_cast<int>(index)][items]; }

  PHLEET_DEVICE void clear_sums(int place, Range which) const {
    const Cells<Lane> sums{static_cast<Lane*>(call.arrays[Role::sums])};
    for (int k = which.begin; k < which.end; ++k) sums[place * loop.sums + k] = Lane{};
  }

  PHLEET_DEVICE void enter(int place, int node) {
    record(Index::only) = 0;
    record(Index::local) = place;
    if (node < 0) return;
    record(Index::node) = record(Index::slot) = node;
    record(Index::model) = call.tables[abi::Table::model_of_node][node];
    record(Index::body) = call.tables[abi::Table::body_of_node][node];
    record(Index::block) = static_cast<int>(call.first_block) + node;
  }

  // A batch has the k-th edge of each node, so that no two of its items add to one sum.
  PHLEET_DEVICE void run_on_edges(const abi::Piece& piece, const int* nodes, int count) {
    using Row = abi::EdgeRow;
    const int* const first = call.tables[abi::Table::first_edge + piece.edge_set] + piece.part;
    for (int k = 0;; ++k) {
      items = 0;
      for (int place = 0; place < count; ++place) {
        const int* const own = first + nodes[place] * piece.parts;
        const std::ptrdiff_t number = own[0] + k;
        if (number >= own[1]) continue;
        const int* const edge = call.tables[abi::Table::edges + piece.edge_set] + number * Row::count;
        enter(place, nodes[place]);
        record(Index::edge) = edge[Row::edge];
        record(Index::reverse_edge) = edge[Row::reverse_edge];
        record(Index::far_node) = record(Index::far_slot) = edge[Row::far_node];
        slots[0][items] = edge[Row::slot];
        slots[1][items] = edge[Row::far_slot];
        ++items;
      }
      if (items == 0) return;
      fill_batch();
      find_views(piece);
      piece.over_stages ? run_over_stages(piece) : execute(piece.instructions);
    }
  }

  PHLEET_DEVICE void run_over_stages(const abi::Piece& piece) {
    const auto [begin, end] = piece.instructions;
    const abi::Instruction& last = loop.instructions[end - 1];
    const bool adds_up = last.code == abi::Opcode::add_sums;
    const Range sums{last.operands[0].offset, last.operands[0].offset + (adds_up ? last.columns : 0)};
    repeat(items, [&](int k) { clear_sums(records[static_cast<int>(Index::local)][k], sums); });
    for (std::int64_t stage = 0; stage < call.stages; ++stage) {
      execute({begin, adds_up ? end - 1 : end});
      for (int v = 0; v < piece.views.end - piece.views.begin; ++v) {
        const int role = views[v].role;
        const std::int64_t step = role == Role::signals ? call.frame_size : call.adjoints_size;
        if (role == Role::signals || role == Role::adjoints)
          repeat(Items{}, [&](int k) { addresses[v][k] += step * Team::lanes; });
      }
    }
    if (adds_up) execute({end - 1, end});
  }

  // A batch that is not full repeats its last item. That does no harm, as all items read before any writes.
  PHLEET_DEVICE void fill_batch() {
    for (int k = 1; k < Batch; ++k) {
      if (k < items) continue;
      repeat(static_cast<int>(Index::count), [&](int index) { records[index][k] = records[index][k - 1]; });
      repeat(2, [&](int end) { slots[end][k] = slots[end][k - 1]; });
    }
  }

  PHLEET_DEVICE void find_views(const abi::Piece& piece) {
    views = loop.views + piece.views.begin;
    const int count = piece.views.end - piece.views.begin;
    repeat(count < remembered_views ? count : remembered_views, [&](int v) { find_view(v, addresses[v]); });
  }
  PHLEET_DEVICE void find_view(int v, Real** of_items) const {
    const abi::View view = views[v];
    const std::ptrdiff_t pitch = pitch_of(view.role);
    const void* const array = view.role == Role::scalars ? call.scalars : call.arrays[view.role];
    Real* const first = static_cast<Real*>(const_cast<void*>(array)) +
                        (view.start >= 0 ? call.tables[abi::Table::starts][view.start] * pitch : 0);
    const int* const numbers = records[static_cast<int>(view.index)];
    repeat(Items{}, [&](int k) { of_items[k] = first + numbers[k] * (view.stride * pitch); });
    if (view.slot_size == 0) return;
    repeat(Items{},
           [&](int k) { of_items[k] += slots[view.index == Index::slot ? 0 : 1][k] * view.slot_size * pitch; });
  }
  PHLEET_DEVICE Real* first_of(int view, int item) const {
    if (remembered_views == abi::most_views || view < remembered_views) return addresses[view][item];
    return find_forgotten_view(view, item);
  }
  PHLEET_CALLED Real* find_forgotten_view(int view, int item) const {
    Real* of_items[Batch];
    find_view(view, of_items);
    return of_items[item];
  }
  PHLEET_DEVICE Real* address(const abi::Operand& operand, int item) const {
    return first_of(operand.view, item) + operand.offset * pitch_of(operand.role);
  }
  PHLEET_DEVICE Lane* lanes_at(const abi::Operand& operand, int item) const {
    if constexpr (Team::is_simd) return reinterpret_cast<Lane*>(addresses[operand.view][item]) + operand.offset;
    return reinterpret_cast<Lane*>(address(operand, item));
  }

  PHLEET_HOT void execute(Range which) const {
    Results last{};
    const abi::Instruction* const end = loop.instructions + which.end;
    for (const abi::Instruction* next = loop.instructions + which.begin; next != end; ++next) {
      if (next->loads) {
        const std::ptrdiff_t offset = next->operands[0].offset;
        with_reader(next->operands[0], [&](auto a) { repeat(Items{}, [&](int k) { last[k] = a(k, offset); }); });
      }
      compute(next, last);
      if (!next->stores) continue;
      const abi::Operand to = next->result;
      repeat(Items{}, [&](int k) { *lanes_at(to, k) = last[k]; });
    }
  }

  // `last` has the first operands, and gets the results. After a sum of products, `next` is its last term.
  PHLEET_DEVICE void compute(const abi::Instruction*& next, Results& last) const {
    const auto with_one = [&](auto f) { repeat(Items{}, [&](int k) { last[k] = f(last[k]); }); };
    const auto with_two = [&](auto f) {
      const std::ptrdiff_t offset = next->operands[1].offset;
      with_reader(next->operands[1],
                  [&](auto b) { repeat(Items{}, [&](int k) { last[k] = f(last[k], b(k, offset)); }); });
    };
    const auto with_three = [&](auto f, bool may_go_on) {
      with_reader(next->operands[1], [&](auto b) {
        with_reader(next->operands[2], [&](auto c) {
          for (const abi::Instruction* const end = next + (may_go_on ? next->terms_to_come : 0);; ++next) {
            const std::ptrdiff_t in_b = next->operands[1].offset;
            const std::ptrdiff_t in_c = next->operands[2].offset;
            repeat(Items{}, [&](int k) { last[k] = f(last[k], b(k, in_b), c(k, in_c)); });
            if (next == end) return;
          }
        });
      });
    };
    using Opcode = abi::Opcode;
    switch (next->code) {
      case Opcode::copy:
      case Opcode::prefetch:
        return;
      case Opcode::negate:
        return with_one([](Lane a) { return -a; });
      case Opcode::root:
        return with_one([](Lane a) { return sqrt(a); });
      case Opcode::tanh:
        if constexpr (sizeof(Real) == sizeof(float)) with_one([](Lane a) { return tanh(a); });
        return;
      case Opcode::accumulate:
        return repeat(Items{}, [&](int k) {
          if (k < items) *lanes_at(next->result, k) += last[k];
        });
      case Opcode::add:
        return with_two([](Lane a, Lane b) { return a + b; });
      case Opcode::subtract:
        return with_two([](Lane a, Lane b) { return a - b; });
      case Opcode::subtract_from:
        return with_two([](Lane a, Lane b) { return b - a; });
      case Opcode::multiply:
        return with_two([](Lane a, Lane b) { return a * b; });
      case Opcode::divide:
        return with_two([](Lane a, Lane b) { return a / b; });
      case Opcode::at_most:
        return with_two([](Lane a, Lane b) { return min(b, a); });
      case Opcode::at_least:
        return with_two([](Lane a, Lane b) { return max(b, a); });
      case Opcode::less:
        return with_two([](Lane a, Lane b) { return if_less(a, b, Lane(Real(1)), Lane{}); });
      case Opcode::plus_product:
        return with_three([](Lane a, Lane b, Lane c) { return fused(b, c, a); }, true);
      case Opcode::minus_product:
        return with_three([](Lane a, Lane b, Lane c) { return fused(-b, c, a); }, true);
      case Opcode::times_plus:
        return with_three([](Lane a, Lane b, Lane c) { return fused(a, b, c); }, false);
      case Opcode::times_minus:
        return with_three([](Lane a, Lane b, Lane c) { return fused(a, b, -c); }, false);
      case Opcode::function:
        return with_reader(next->operands[1], [&](auto b) {
          Lane result{};
          repeat(Items{}, [&](int k) {
            if (k < items)
              result = apply_function(static_cast<int>(next->operation), last[k], b(k, next->operands[1].offset));
            last[k] = result;
          });
        });
      case Opcode::product:
      case Opcode::transposed_product:
      case Opcode::outer_product:
      case Opcode::add_sums:
        break;
    }
    repeat(items, [&](int k) { compute_on_vectors(*next, k); });
    last = {};  // the next instruction loads, so these need not outlive the call
  }

  PHLEET_CALLED void compute_on_vectors(const abi::Instruction& next, int k) const {
    const Lane* const a = lanes_at(next.operands[0], k);
    const int rows = next.rows;
    const int columns = next.columns;
    if (next.code == abi::Opcode::add_sums) {
      add_sums<Team>(address(next.result, k), columns, [&](int c) { return a[c * LaneTraits<Lane>::pitch]; });
    } else if (next.code == abi::Opcode::outer_product) {
      add_outer_product<Team, Lane>(address(next.result, k), a, lanes_at(next.operands[1], k), rows, columns,
                                    abi::holds_lanes(next.result.role) ? 1 : 0);
    } else {
      const bool plain = next.code == abi::Opcode::product;
      multiply(lanes_at(next.result, k), a, address(next.operands[1], k), plain ? rows : columns,
               plain ? columns : rows, plain ? columns : 1, plain ? 1 : columns);
    }
  }

  // Calls use(read), where read(k, offset) is what item k has there in the operand's view.
  template <class Use>
  PHLEET_DEVICE void with_reader(const abi::Operand& operand, Use&& use) const {
    if constexpr (Team::is_simd) {
      const Real* const* const from = addresses[operand.view];
      if (abi::holds_lanes(operand.role))
        return use([=](int k, std::ptrdiff_t offset) { return reinterpret_cast<const Lane*>(from[k])[offset]; });
      use([=](int k, std::ptrdiff_t offset) { return Lane(from[k][offset]); });
    } else {
      use([from = first_of(operand.view, 0), pitch = pitch_of(operand.role)](int, std::ptrdiff_t offset) {
        return from[offset * pitch];
      });
    }
  }

  static constexpr int remembered_views = Team::is_simd ? abi::most_views : 24;  // a GPU's stack is dear

  const abi::Loop<Real>& loop;
  const abi::Call<Real>& call;
  // The batch: for each of its items, the number of its record under each Index, and where that is under each view.
  int items = 0;
  int records[static_cast<int>(Index::count)][Batch]{};
  int slots[2][Batch]{};
  const abi::View* views = nullptr;
  Real* addresses[remembered_views][Batch > 1 ? 8 : 1];  // a row whose size is a power of 2 is found by a shift
  static_assert(Batch <= 8);
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
