#include "host/compile/lower.hpp"

#include <algorithm>

#include "kernels/numerics/activation.hpp"

namespace phleet::host::tracing {
namespace {

// Lets the kernels' own f32 functions be traced.
struct SingleValue : Value {
  using Real = float;
  SingleValue(const Value& value) : Value(value) {}  // NOLINT(google-explicit-constructor): as a lane converts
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
    if (!in_f32 || !graph[id].is(Operation::tanh) || place_of(id)) return id;
    return graph.vertex_of(kernels::tanh(SingleValue(Value(graph, {graph[id].a}))).in(graph));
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
      if (!is_new || (entry->second.place = place_of(id))) continue;
      const Vertex own = graph[id];
      const Step& step = entry->second = {{}, own.operation, written_out(own.a), written_out(own.b)};
      open.insert(open.end(), {{id, true}, {step.b, false}, {step.a, false}});
    }
    for (; counted < order.size(); ++counted) {
      ++steps[steps[order[counted]].a].readers;
      ++steps[steps[order[counted]].b].readers;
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
    abi::Opcode code = abi::Opcode::apply;
    std::array<Place, 3> operands;
    if (a.is_fused || b.is_fused) {
      const Step& product = a.is_fused ? a : b;
      operands = {read(steps[product.a]), read(steps[product.b]), read(a.is_fused ? b : a)};
      code = step.operation == Operation::add ? abi::Opcode::product_plus
             : a.is_fused                     ? abi::Opcode::product_minus
                                              : abi::Opcode::minus_product_plus;
    } else {
      operands = {read(a), read(b), a.place.value_or(Place{})};
    }
    step.place = destination ? *destination : new_register();
    emit(code, step.operation, *step.place, operands);
  }

  void store(const Store& store, Step& value) {
    const bool negates = store.value.is_negated;
    if (value.is_fused) {
      emit(negates ? abi::Opcode::minus_product_plus : abi::Opcode::product_plus, {}, store.to,
           {read(steps[value.a]), read(steps[value.b]), store.to});
      return;
    }
    const Place from = read(value);
    if (store.adds) {
      emit(abi::Opcode::apply, negates ? Operation::subtract : Operation::add, store.to, {store.to, from, store.to});
    } else if (from != store.to) {
      emit(negates ? abi::Opcode::apply : abi::Opcode::copy, Operation::negate, store.to, {from, from, from});
    }
  }

  // A register is free again after its last reader.
  Place read(Step& step) {
    const Place place = step.place.value_or(Place{});
    if (--step.readers == 0 && place.view.array == abi::Role::registers) free.push_back(place.offset);
    return place;
  }

  Place new_register() {
    if (free.empty()) free.push_back(piece.registers++);
    const Place place{{abi::Role::registers, abi::Index::local_to_piece}, free.back()};
    free.pop_back();
    return place;
  }

  void emit(abi::Opcode code, Operation operation, const Place& result, const std::array<Place, 3>& from) {
    const auto operand = [&](const Place& place) {
      const auto view = static_cast<int>(std::ranges::find(piece.views, place.view) - piece.views.begin());
      if (view == std::ssize(piece.views)) piece.views.push_back(place.view);
      return abi::Operand{view, place.offset};
    };
    piece.instructions.push_back({code, operation, operand(result), {operand(from[0]), operand(from[1]), operand(from[2])}});
  }

  ExpressionGraph& graph;
  const std::function<std::optional<Place>(int)>& place_of;
  bool in_f32;
  std::map<int, Step> steps;  // by vertex
  std::vector<int> order;     // of those that are operations, each after its operands
  std::size_t counted = 0;
  std::vector<int> free;
  abi::Piece piece;
};

}  // namespace

abi::Piece lower(ExpressionGraph& graph, const std::vector<Store>& stores,
                 const std::function<std::optional<Place>(int vertex)>& place_of, bool in_f32) {
  return Lowering(graph, place_of, in_f32).run(stores);
}

}  // namespace phleet::host::tracing
