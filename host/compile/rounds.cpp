// Every adjoint is a derivative of one *pairing*: the sum of each result times its own adjoint.
//
// An edge's message depends on the far node's signals, and its adjoint would add to theirs. Instead, each node goes
// through the messages that it has caused, and gathers. So no two nodes ever write to one place.
#include "host/compile/rounds.hpp"

#include <algorithm>
#include <set>

#include "host/compile/lower.hpp"

namespace phleet::host::tracing {
namespace {

using abi::Index;
using abi::Role;
using Stores = std::vector<Store>;

// What a round stores: in each of its pieces for edges, with their set, and in that for the node.
struct RoundStores {
  std::vector<std::pair<int, Stores>> for_edges;
  Stores for_node;
};

class RoundMaker {
 public:
  RoundMaker(NodeTrace& trace, SharedTables& tables, const RoundOptions& chosen)
      : node(trace), graph(trace.graph), shared(tables), options(chosen) {}

  std::vector<abi::Round> make() {
    std::vector<RoundStores> all{publish(), rate()};
    if (options.with_adjoints) {
      const Value pairing = dot(own(Role::rate_adjoint, node.rates.size()), node.rates,
                                node.symbol({{Role::effort_adjoint, Index::only}}) * node.effort);
      all.push_back(rate_adjoint(pairing));
      all.push_back(publish_adjoint(pairing));
    }
    const std::vector<Known> known = share_values(all);
    std::vector<abi::Round> rounds(1);
    for (std::size_t r = 0; r < all.size(); ++r) {
      abi::Round& round = rounds.emplace_back();
      for (const auto& [set, stores] : all[r].for_edges) {
        round.for_edges.push_back(piece_of(stores, {}));
        round.for_edges.back().edge_set = set;
      }
      round.for_node = piece_of(all[r].for_node, known[r]);
    }
    rounds[0].for_node = lower(graph, invariants, [&](int id) { return given(id); }, options.in_f32);
    for (const abi::Round& round : rounds) make_room_for(round);
    return rounds;
  }

 private:
  using Known = std::map<int, Place>;  // by vertex: what an earlier round has left behind

  Values own(int array, std::size_t count) { return node.symbols({array, Index::node}, 0, static_cast<int>(count)); }

  void put(Stores& stores, abi::View view, int first, const Values& values, bool adds = false) {
    for (const Value& value : values) {
      const Expression x = value.in(graph);
      if (!adds || !x.is_zero()) stores.push_back({{view, first}, x, adds});
      ++first;
    }
  }

  RoundStores publish() {
    RoundStores round;
    put(round.for_node, {Role::signals, Index::node}, 0, node.signals);
    return round;
  }

  RoundStores rate() {
    RoundStores round;
    for (const NodeTrace::Sum& sum : node.edge_sums) {
      Stores& stores = round.for_edges.emplace_back(sum.edge_set, Stores{}).second;
      put(stores, {Role::sums, Index::local}, sum.first, node.message_of(sum, false), true);
    }
    put(round.for_node, {Role::rate, Index::node}, 0, resized(node.rates, options.state_size));
    put(round.for_node, {Role::effort, Index::node}, 0, {node.effort});
    return round;
  }

  RoundStores rate_adjoint(const Value& pairing) {
    RoundStores round;
    put(round.for_node, {Role::sum_adjoints, Index::node}, 0, gradient(graph, pairing, node.sums, true));
    put(round.for_node, {Role::effort, Index::node}, 0, {node.effort});
    return round;
  }

  // Here the node's sums gather the adjoints of its signals.
  RoundStores publish_adjoint(const Value& own_pairing) {
    RoundStores round;
    const abi::View sums{Role::sums, Index::local};
    const Values published = own(Role::signals, node.signals.size());
    for (const NodeTrace::Sum& sum : node.edge_sums) {
      const auto paired = [&](Index listener) {
        const Values message = node.message_of(sum, listener == Index::far_node);
        return dot(node.symbols({Role::sum_adjoints, listener}, sum.first, static_cast<int>(message.size())), message);
      };
      const Value caused = paired(Index::far_node);
      Stores& stores = round.for_edges.emplace_back(sum.edge_set, Stores{}).second;
      put(stores, sums, 0, gradient(graph, caused, published, true), true);
      // An edge's weights may have a part in the messages of both ways.
      learn(stores, caused + paired(Index::node), Index::edge, sum.edge_set);
    }
    Value pairing = own_pairing;
    for (int k = 0; k < std::ssize(node.signals) && !node.edge_sums.empty(); ++k)
      pairing += node.new_symbol({sums, k}) * node.signals[k];
    put(round.for_node, {Role::state_adjoint, Index::node}, 0,
        resized(gradient(graph, pairing, node.states, true), options.state_size));
    learn(round.for_node, pairing, Index::node, {});
    return round;
  }

  // The adjoints of the trained weights of the node, or of one edge. Those that change with time are stored for the
  // stage, and the others added up over the run.
  void learn(Stores& stores, const Value& pairing, Index owner, std::optional<int> edge_set) {
    const std::vector<bool> read = graph.needed_for({pairing.in(graph)});
    std::set<int> arrays;
    for (const auto& [id, place] : node.places) {
      if (place.view.index == owner && (read[id] || !edge_set)) arrays.insert(place.view.array);
    }
    for (const auto& [array, table] : node.loop.tables) {
      if (!table.is_trained || !arrays.contains(array)) continue;
      const auto [entry, is_new] = shared.adjoints.try_emplace(array);
      if (is_new) entry->second = {node.loop.add_array({abi::Storage::workspace, 0, table.size}), edge_set};
      put(stores, {entry->second.array, owner}, 0,
          gradient(graph, pairing, node.symbols({array, owner}, 0, table.size), true), table.array.slice_stride == 0);
    }
  }

  // A later round reads the signals, and whatever it cannot compute again or only dearly. It recomputes the rest, which
  // is cheaper than a trip through memory. Adds the stores for that, and returns what each round knows.
  std::vector<Known> share_values(std::vector<RoundStores>& rounds) {
    constexpr std::size_t forward_rounds = 2;
    std::vector<Known> known(rounds.size());
    std::map<int, std::size_t> offered;  // the dear vertices so far, and the rounds that compute them
    Known stored;
    int kept = 0;
    for (std::size_t r = 0; r < rounds.size(); ++r) {
      std::vector<bool> is_at_hand(graph.size());
      for (int id = 0; id < graph.size(); ++id)
        is_at_hand[id] = !graph[id].varies || stored.contains(id) || offered.contains(id);
      Expressions results;
      for (const Store& store : rounds[r].for_node) results.push_back(store.value);
      const std::vector<bool> needed = graph.needed_for(results, is_at_hand);
      for (const auto& [id, source] : offered) {
        if (!needed[id] || stored.contains(id)) continue;
        stored[id] = {{Role::kept, Index::node}, kept++};
        rounds[source].for_node.push_back({stored[id], {id}});
      }
      known[r] = stored;
      if (r >= forward_rounds) continue;
      for (int id = 0; id < graph.size(); ++id) {
        if (needed[id] && !is_at_hand[id] && is_dear(id)) offered[id] = r;
      }
      for (const Store& store : rounds[r].for_node) {
        const Vertex& vertex = graph[store.value.id];
        if (r == 0 && vertex.varies && vertex.kind == Vertex::Kind::operation && !store.value.is_negated)
          stored.emplace(store.value.id, store.to);
      }
    }
    return known;
  }

  bool is_dear(int id) const {
    using enum Operation;
    const Vertex& vertex = graph[id];
    if (vertex.kind == Vertex::Kind::symbol) return node.places.at(id).view.array == Role::sums;
    const auto is_any = [&](auto... operations) { return (vertex.is(operations) || ...); };
    return !is_any(add, subtract, multiply, minimum, maximum, less, negate, abs);
  }

  // Numbers and symbols.
  std::optional<Place> given(int id) {
    if (graph[id].kind == Vertex::Kind::symbol) return node.places.at(id);
    const std::optional<double> value = graph.value_of({id});
    if (!value) return {};
    const auto [entry, is_new] = constant_of.try_emplace(id, static_cast<int>(shared.constants.size()));
    if (is_new) shared.constants.push_back(*value);
    return Place{{Role::constants, Index::only}, entry->second};
  }

  // What does not vary within a run is left to the first round.
  abi::Piece piece_of(const Stores& stores, const Known& known) {
    const auto place_of = [&](int id) -> std::optional<Place> {
      if (const auto entry = known.find(id); entry != known.end()) return entry->second;
      if (const std::optional<Place> place = given(id); place || graph[id].varies) return place;
      const auto [entry, is_new] =
          invariant_of.try_emplace(id, Place{{Role::invariants, Index::node}, static_cast<int>(invariants.size())});
      if (is_new) invariants.push_back({entry->second, {id}});
      return entry->second;
    };
    return lower(graph, stores, place_of, options.in_f32);
  }

  void make_room_for(const abi::Round& round) {
    const auto widen = [&](const abi::Piece& piece, const abi::Operand& operand) {
      const int array = piece.views[operand.view].array;
      int& stride = node.loop.arrays[array].stride;
      if (array < Role::count) stride = std::max(stride, operand.offset + 1);
    };
    const auto make_room = [&](const abi::Piece& piece) {
      for (const abi::Instruction& instruction : piece.instructions) {
        widen(piece, instruction.result);
        for (int k = 0; k < instruction.arity(); ++k) widen(piece, instruction.operands.at(k));
      }
    };
    std::ranges::for_each(round.for_edges, make_room);
    make_room(round.for_node);
  }

  NodeTrace& node;
  ExpressionGraph& graph;
  SharedTables& shared;
  RoundOptions options;
  std::map<int, int> constant_of;
  Known invariant_of;
  Stores invariants;
};

}  // namespace

std::vector<abi::Round> rounds_of(NodeTrace& node, SharedTables& shared, const RoundOptions& options) {
  return RoundMaker(node, shared, options).make();
}

}  // namespace phleet::host::tracing
