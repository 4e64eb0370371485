#include "host/compile/lower.hpp"

#include <algorithm>
#include <unordered_map>
#include <utility>

#include "kernels/numerics/activation.hpp"

namespace phleet::host::tracing {
namespace {

// Lets the kernels' own f32 functions be traced.
struct SingleValue : Value {
  using Real = float;
  SingleValue(const Value& value) : Value(value) {}  // NOLINT(google-explicit-constructor): as a lane converts
  friend SingleValue abs(const SingleValue& x) { return max(-x, x); }
  friend SingleValue tanh(const SingleValue& x) { return apply(Operation::tanh, x); }
};

class Lowering {
  using Kind = Store::Kind;

 public:
  Lowering(NodeTrace& trace, const std::function<std::optional<Place>(int)>& places, bool single)
      : node(trace), graph(trace.graph), given_place(places), in_f32(single) {}

  Piece run(const Stores& stores) {
    // Going store by store, and depth first, keeps few values alive at once.
    plan_products(stores);
    for (const Store& store : stores) plan(store);
    for (const int id : order) {
      ++steps[steps[id].a].readers;
      ++steps[steps[id].b].readers;
    }
    for (const int id : order) choose_fusion(steps[id]);
    std::size_t done = 0;
    for (const Task& task : tasks) {
      if (task.root < 0) {
        emit_on_vectors(task);
        continue;
      }
      Step& root = steps[task.root];
      if (task.kind == Kind::add && is_lone_product(root)) root.is_fused = true;
      for (; done < task.waits_for; ++done) {
        const bool is_only_stored =
            order[done] == task.root && root.readers == 1 && task.kind == Kind::assign && !task.negates;
        compute(steps[order[done]], is_only_stored ? std::optional(task.to) : std::nullopt);
      }
      store(task, root);
    }
    drop_needless_stores();
    count_terms();
    return std::move(piece);
  }

 private:
  struct Step {
    std::optional<Place> place;  // once it has its value
    Operation operation{};
    int a = 0;
    int b = 0;
    int readers = 0;        // that are still to come
    bool is_fused = false;  // a product that its one reader computes
  };

  // The store of one value; or, without a root, an instruction on vectors.
  struct Task {
    Place to;
    Kind kind{};
    int root = -1;
    bool negates = false;
    std::size_t waits_for = 0;  // so many of the operations
    abi::Opcode code{};
    std::array<Place, 2> operands{};
    int rows = 0;
    int columns = 0;
  };

  std::optional<Place> place_of(int id) const {
    if (const std::optional<Place> place = given_place(id); place || graph[id].kind != Vertex::Kind::entry)
      return place;
    return products.at(graph[id].a) + graph[id].b;
  }

  void plan_value(const Place& to, Expression value, Kind kind) {
    const int root = visit(value.id);
    ++steps[root].readers;
    tasks.push_back({to, kind, root, value.is_negated, order.size()});
  }

  Place new_vector(int size) {
    return place_in(abi::Role::vectors, abi::Index::local) + std::exchange(piece.vectors, piece.vectors + size);
  }
  Place plan_vector(const Expressions& values) {
    const Place first = new_vector(static_cast<int>(values.size()));
    for (int k = 0; k < std::ssize(values); ++k) plan_value(first + k, values[k], Kind::assign);
    return first;
  }

  // The products with large matrices come first, each after those that it reads.
  void plan_products(const Stores& stores) {
    if (node.matrices.empty()) return;
    std::vector<int> open;
    for (const Store& store : stores) {
      for (const Expression x : store.expressions()) open.push_back(x.id);
    }
    std::vector<bool> is_seen(graph.size());
    std::map<int, int> entry_of_product;
    while (!open.empty()) {
      const int id = open.back();
      open.pop_back();
      if (is_seen[id] || !graph[id].varies || given_place(id)) continue;
      is_seen[id] = true;
      if (graph[id].kind == Vertex::Kind::operation) {
        open.insert(open.end(), {graph[id].a, graph[id].b});
      } else if (entry_of_product.emplace(graph[id].a, id).second) {
        for (const Expression x : graph.product_of(id).input) open.push_back(x.id);
      }
    }
    for (const auto& [number, entry] : entry_of_product) {
      const ExpressionGraph::Product& product = graph.product_of(entry);
      const NodeTrace::LargeMatrix& matrix = node.matrices[product.matrix];
      const Place input = plan_vector(product.input);
      tasks.push_back({.to = products[number] = new_vector(product.rows),
                       .code = product.is_transposed ? abi::Opcode::transposed_product : abi::Opcode::product,
                       .operands = {input, matrix.first},
                       .rows = matrix.rows,
                       .columns = matrix.columns});
    }
  }

  void plan(const Store& store) {
    using enum abi::Opcode;
    if (store.kind == Kind::outer_product) {
      const std::array operands{plan_vector(store.left), plan_vector(store.right)};
      tasks.push_back({.to = store.to,
                       .code = outer_product,
                       .operands = operands,
                       .rows = static_cast<int>(store.left.size()),
                       .columns = static_cast<int>(store.right.size())});
    } else if (store.kind == Kind::add_sums) {
      tasks.push_back({.to = store.to, .code = add_sums, .operands = {store.from}, .rows = 1, .columns = store.count});
    } else if (store.kind == Kind::prefetch) {
      tasks.push_back({.to = store.to, .code = prefetch, .operands = {store.to}});
    } else {
      plan_value(store.to, store.value, store.kind);
    }
  }

  // What costs less as a few instructions than as a call.
  int written_out(int id) {
    using enum Operation;
    const Vertex vertex = graph[id];
    const bool is_simple = vertex.is(abs) || vertex.is(sign);
    if (!(is_simple || (in_f32 && (vertex.is(logcosh) || vertex.is(softplus)))) || place_of(id)) return id;
    const SingleValue s = Value(graph, {vertex.a});
    const Value value = vertex.is(abs)       ? max(-s, s)
                        : vertex.is(sign)    ? tracing::less(0, s) - tracing::less(s, 0)
                        : vertex.is(logcosh) ? kernels::logcosh(s)
                                             : kernels::softplus(s);
    return graph.vertex_of(value.in(graph));
  }

  // Returns the step that has the vertex's value.
  int visit(int vertex) {
    const int root = written_out(vertex);
    std::vector<std::pair<int, bool>> open{{root, false}};
    while (!open.empty()) {
      const auto [id, has_operands] = open.back();
      open.pop_back();
      if (has_operands) order.push_back(id);
      const auto [entry, is_new] = steps.try_emplace(id);
      if (!is_new) continue;
      entry->second.place = place_of(id);
      if (entry->second.place) continue;
      const Vertex own = graph[id];
      const Step& step = entry->second = {{}, own.operation, written_out(own.a), written_out(own.b)};
      open.insert(open.end(), {{id, true}, {step.b, false}, {step.a, false}});
    }
    return root;
  }

  static bool is_lone_product(const Step& step) {
    return !step.place && step.operation == Operation::multiply && step.readers == 1;
  }

  void choose_fusion(const Step& sum) {
    if (sum.operation != Operation::add && sum.operation != Operation::subtract) return;
    Step& term = is_lone_product(steps[sum.b]) ? steps[sum.b] : steps[sum.a];
    term.is_fused = is_lone_product(term);
  }

  void compute(Step& step, const std::optional<Place>& destination) {
    if (step.is_fused) return;
    Step& a = steps[step.a];
    Step& b = steps[step.b];
    const Step& product = a.is_fused ? a : b;
    // The result may take an operand's register, so they are read first.
    const std::array<Place, 3> from =
        product.is_fused ? std::array{read(a.is_fused ? b : a), read(steps[product.a]), read(steps[product.b])}
                         : std::array{read(a), read(b), Place{}};
    const Place to = step.place.emplace(destination ? *destination : new_register());
    if (!product.is_fused) return emit_plain(step.operation, to, from[0], from[1]);
    const bool subtracts = step.operation == Operation::subtract;
    if (subtracts && a.is_fused) return emit_scaled(abi::Opcode::times_minus, to, from[1], from[2], from[0]);
    emit_sum(subtracts, to, from[0], from[1], from[2]);
  }

  void store(const Task& task, Step& value) {
    if (value.is_fused) {
      const Place a = read(steps[value.a]);
      return emit_sum(task.negates, task.to, task.to, a, read(steps[value.b]));
    }
    Place from = read(value);
    if (task.kind == Kind::add)
      return emit_plain(task.negates ? Operation::subtract : Operation::add, task.to, task.to, from);
    if (task.kind == Kind::assign) {
      if (from != task.to) emit(task.negates ? abi::Opcode::negate : abi::Opcode::copy, task.to, {from});
      return;
    }
    if (task.negates) {
      const Place positive = std::exchange(from, new_register());
      emit(abi::Opcode::negate, from, {positive});
      free.push_back(from.offset);
    }
    emit(abi::Opcode::accumulate, task.to, {from});
    piece.instructions.back().stores = false;
    last.reset();
  }

  void emit_on_vectors(const Task& task) {
    const auto [a, b] = task.operands;
    abi::arity_of(task.code) == 1 ? emit(task.code, task.to, {a}) : emit(task.code, task.to, {a, b});
    abi::Instruction& added = piece.instructions.back();
    added.loads = added.stores = false;
    added.rows = static_cast<std::int16_t>(task.rows);
    added.columns = static_cast<std::int16_t>(task.columns);
    last.reset();
  }

  // These three choose the form whose first operand is the last result, if there is one.
  void emit_plain(Operation operation, const Place& to, const Place& a, const Place& b) {
    using enum abi::Opcode;
    const auto either = [&](abi::Opcode forward, abi::Opcode backward) {
      return b == last ? emit(backward, to, {b, a}) : emit(forward, to, {a, b});
    };
    if (operation == Operation::add) return either(add, add);
    if (operation == Operation::subtract) return either(subtract, subtract_from);
    if (operation == Operation::multiply) return either(multiply, multiply);
    if (operation == Operation::divide) return emit(divide, to, {a, b});
    if (operation == Operation::negate) return emit(negate, to, {a});
    if (operation == Operation::sqrt || operation == Operation::norm) return emit(root, to, {a});
    if (operation == Operation::tanh && in_f32) return emit(abi::Opcode::tanh, to, {a});
    if (operation == Operation::less) return emit(abi::Opcode::less, to, {a, b});
    if (operation == Operation::minimum) return emit(at_most, to, {b, a});
    if (operation == Operation::maximum) return emit(at_least, to, {b, a});
    emit(function, to, {a, b});
    piece.instructions.back().operation = operation;
  }
  // term ± a b
  void emit_sum(bool subtracts, const Place& to, const Place& term, const Place& a, const Place& b) {
    if (!subtracts && (a == last || b == last)) return emit_scaled(abi::Opcode::times_plus, to, a, b, term);
    const auto [first, second] = abi::holds_lanes(a.view.role) ? std::pair{a, b} : std::pair{b, a};
    emit(subtracts ? abi::Opcode::minus_product : abi::Opcode::plus_product, to, {term, first, second});
  }
  // a b ± term
  void emit_scaled(abi::Opcode code, const Place& to, const Place& a, const Place& b, const Place& term) {
    b == last ? emit(code, to, {b, a, term}) : emit(code, to, {a, b, term});
  }

  // A register is free again after its last reader.
  Place read(Step& step) {
    const Place place = step.place.value_or(Place{});
    if (--step.readers == 0 && place.view.role == abi::Role::registers) free.push_back(place.offset);
    return place;
  }

  Place new_register() {
    if (free.empty()) free.push_back(piece.registers++);
    const Place place = place_in(abi::Role::registers, abi::Index::local) + free.back();
    free.pop_back();
    return place;
  }

  void emit(abi::Opcode code, const Place& to, std::initializer_list<Place> from) {
    const auto operand = [&](const Place& place) {
      const auto [entry, is_new] = view_numbers.try_emplace({place.view}, static_cast<int>(piece.views.size()));
      if (is_new) piece.views.push_back(place.view);
      return abi::Operand{static_cast<std::uint16_t>(entry->second), place.view.role, place.offset};
    };
    abi::Instruction next{.code = code, .loads = *from.begin() != last, .result = operand(to)};
    std::ranges::transform(from, next.operands, operand);
    piece.instructions.push_back(next);
    last = to;
  }

  // Going backward: a register needs a result only if a later instruction reads it from there. Nor does a sum, if the
  // next instruction goes on with it.
  void drop_needless_stores() {
    std::vector<bool> is_wanted(piece.registers);
    const auto is_register = [](abi::Operand x) { return x.role == abi::Role::registers; };
    const auto is_same = [](abi::Operand a, abi::Operand b) { return a.view == b.view && a.offset == b.offset; };
    const abi::Instruction* later = nullptr;
    for (auto next = piece.instructions.rbegin(); next != piece.instructions.rend(); later = &*next++) {
      if (is_register(next->result)) {
        next->stores = is_wanted[next->result.offset];
        is_wanted[next->result.offset] = false;
      } else if (later != nullptr && !later->loads && later->code < abi::Opcode::product &&
                 is_same(later->result, next->result) && is_same(later->operands[0], next->result)) {
        next->stores = false;
      }
      for (int k = next->loads ? 0 : 1; k < abi::arity_of(next->code); ++k) {
        if (is_register(next->operands[k])) is_wanted[next->operands[k].offset] = true;
      }
    }
  }

  void count_terms() {
    for (auto k = std::ssize(piece.instructions) - 1; k > 0; --k) {
      abi::Instruction& term = piece.instructions[k - 1];
      const abi::Instruction& later = piece.instructions[k];
      const bool is_term = term.code == abi::Opcode::plus_product || term.code == abi::Opcode::minus_product;
      if (is_term && !term.stores && !later.loads && later.code == term.code &&
          later.operands[1].view == term.operands[1].view && later.operands[2].view == term.operands[2].view)
        term.terms_to_come = later.terms_to_come + 1;
    }
  }

  NodeTrace& node;
  ExpressionGraph& graph;
  const std::function<std::optional<Place>(int)>& given_place;
  bool in_f32;
  std::unordered_map<int, Step> steps;  // by vertex
  std::vector<int> order;               // of those that are operations, each after its operands
  std::vector<Task> tasks;
  std::map<int, Place> products;  // where their entries begin
  std::map<Place, int> view_numbers;
  std::vector<int> free;
  std::optional<Place> last;  // the result of the last instruction
  Piece piece;
};

}  // namespace

Expressions Store::expressions() const {
  Expressions all = left;
  all.insert(all.end(), right.begin(), right.end());
  all.push_back(value);
  return all;
}

Piece lower(NodeTrace& node, const Stores& stores, const std::function<std::optional<Place>(int vertex)>& place_of,
            bool in_f32) {
  return Lowering(node, place_of, in_f32).run(stores);
}

}  // namespace phleet::host::tracing
