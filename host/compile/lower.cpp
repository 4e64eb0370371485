#include "host/compile/lower.hpp"

#include <algorithm>

#include "kernels/numerics/activation.hpp"

namespace phleet::host::tracing {
namespace {

// Lets the kernels' own f32 functions be traced.
struct SingleValue : Value {
  using Real = float;
  SingleValue(const Value& value) : Value(value) {}  // NOLINT(google-explicit-constructor): as a lane converts
  friend SingleValue abs(const SingleValue& x) { return max(-x, x); }
};

class Lowering {
 public:
  Lowering(ExpressionGraph& source, const std::function<std::optional<Place>(int)>& places, bool single)
      : graph(source), place_of(places), in_f32(single) {}

  abi::Piece run(const std::vector<Store>& stores) {
    // Going store by store, and depth first, keeps few values alive at once.
    std::vector<std::pair<int, std::size_t>> roots;  // each store's step, and how many operations it waits for
    for (const Store& store : stores) {
      const int root = visit(store.value.id);
      ++steps[root].readers;
      roots.emplace_back(root, order.size());
    }
    for (const int id : order) {
      ++steps[steps[id].a].readers;
      ++steps[steps[id].b].readers;
    }
    for (const int id : order) choose_fusion(steps[id]);
    std::size_t done = 0;
    for (std::size_t s = 0; s < stores.size(); ++s) {
      Step& root = steps[roots[s].first];
      if (stores[s].adds && is_lone_product(root)) root.is_fused = true;
      for (; done < roots[s].second; ++done) {
        const bool is_only_stored =
            order[done] == roots[s].first && root.readers == 1 && !stores[s].adds && !stores[s].value.is_negated;
        compute(steps[order[done]], is_only_stored ? std::optional(stores[s].to) : std::nullopt);
      }
      store(stores[s], root);
    }
    drop_needless_stores();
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

  int written_out(int id) {
    const bool is_tanh = graph[id].is(Operation::tanh);
    if (!in_f32 || !(is_tanh || graph[id].is(Operation::logcosh)) || place_of(id)) return id;
    const SingleValue s = Value(graph, {graph[id].a});
    return graph.vertex_of((is_tanh ? kernels::tanh(s) : kernels::logcosh(s).value).in(graph));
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

  void store(const Store& store, Step& value) {
    const bool negates = store.value.is_negated;
    if (value.is_fused) {
      const Place a = read(steps[value.a]);
      return emit_sum(negates, store.to, store.to, a, read(steps[value.b]));
    }
    const Place from = read(value);
    if (store.adds) return emit_plain(negates ? Operation::subtract : Operation::add, store.to, store.to, from);
    if (from != store.to) emit(negates ? abi::Opcode::negate : abi::Opcode::copy, store.to, {from});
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
    if (operation == Operation::minimum) return emit(at_most, to, {b, a});
    if (operation == Operation::maximum) return emit(at_least, to, {b, a});
    emit(function, to, {a, b});
    piece.instructions.back().operation = operation;
  }
  // term ± a b
  void emit_sum(bool subtracts, const Place& to, const Place& term, const Place& a, const Place& b) {
    if (!subtracts && (a == last || b == last)) return emit_scaled(abi::Opcode::times_plus, to, a, b, term);
    emit(subtracts ? abi::Opcode::minus_product : abi::Opcode::plus_product, to, {term, a, b});
  }
  // a b ± term
  void emit_scaled(abi::Opcode code, const Place& to, const Place& a, const Place& b, const Place& term) {
    b == last ? emit(code, to, {b, a, term}) : emit(code, to, {a, b, term});
  }

  // A register is free again after its last reader.
  Place read(Step& step) {
    const Place place = step.place.value_or(Place{});
    if (--step.readers == 0 && place.view.array == abi::Role::registers) free.push_back(place.offset);
    return place;
  }

  Place new_register() {
    if (free.empty()) free.push_back(piece.registers++);
    const Place place{{abi::Role::registers, abi::Index::local}, free.back()};
    free.pop_back();
    return place;
  }

  void emit(abi::Opcode code, const Place& to, std::initializer_list<Place> from) {
    const auto operand = [&](const Place& place) {
      const auto view = static_cast<int>(std::ranges::find(piece.views, place.view) - piece.views.begin());
      if (view == std::ssize(piece.views)) piece.views.push_back(place.view);
      return abi::Operand{view, place.offset};
    };
    abi::Instruction next{.code = code, .loads = *from.begin() != last, .result = operand(to)};
    std::ranges::transform(from, next.operands.begin(), operand);
    piece.instructions.push_back(next);
    last = to;
  }

  // Going backward: a register needs a result only if a later instruction reads it from there.
  void drop_needless_stores() {
    std::vector<bool> is_wanted(piece.registers);
    const auto is_register = [&](abi::Operand x) { return piece.views[x.view].array == abi::Role::registers; };
    for (auto next = piece.instructions.rbegin(); next != piece.instructions.rend(); ++next) {
      if (is_register(next->result)) {
        next->stores = is_wanted[next->result.offset];
        is_wanted[next->result.offset] = false;
      }
      for (int k = next->loads ? 0 : 1; k < next->arity(); ++k) {
        if (is_register(next->operands.at(k))) is_wanted[next->operands.at(k).offset] = true;
      }
    }
  }

  ExpressionGraph& graph;
  const std::function<std::optional<Place>(int)>& place_of;
  bool in_f32;
  std::map<int, Step> steps;  // by vertex
  std::vector<int> order;     // of those that are operations, each after its operands
  std::vector<int> free;
  std::optional<Place> last;  // the result of the last instruction
  abi::Piece piece;
};

}  // namespace

abi::Piece lower(ExpressionGraph& graph, const std::vector<Store>& stores,
                 const std::function<std::optional<Place>(int vertex)>& place_of, bool in_f32) {
  return Lowering(graph, place_of, in_f32).run(stores);
}

}  // namespace phleet::host::tracing
