#include "host/compile/rounds.hpp"

#include <algorithm>
#include <bit>

namespace phleet::host::tracing {
namespace {

using abi::Index;
using abi::Role;
using abi::Routine;
using Known = std::map<int, Place>;  // by vertex: what an earlier round has left behind

bool is_dear(const Vertex& vertex) {
  using enum Operation;
  const auto is_any = [&](auto... operations) { return (vertex.is(operations) || ...); };
  return vertex.kind != Vertex::Kind::symbol &&
         !is_any(add, subtract, multiply, minimum, maximum, less, negate, abs, sign);
}

// A later round reads the signals, and whatever it cannot compute again or only dearly. It recomputes the rest, which
// is cheaper than a trip through memory. Adds the stores for that, and returns what each round knows.
std::vector<Known> share_values(const ExpressionGraph& graph, Draft& draft) {
  std::vector<Known> known;
  std::map<int, DraftRound*> offered;  // by vertex: the round that has it
  Known stored;
  for (DraftRound& round : draft.rounds) {
    std::vector<bool> is_at_hand(graph.size());
    for (int id = 0; id < graph.size(); ++id) is_at_hand[id] = !graph[id].varies;
    for (const auto& [id, source] : offered) is_at_hand[id] = true;
    for (const auto& [id, place] : stored) is_at_hand[id] = true;
    Expressions results;
    for (const Store& store : round.main) std::ranges::copy(store.expressions(), std::back_inserter(results));
    const std::vector<bool> needed = graph.needed_for(results, is_at_hand);
    for (const auto& [id, source] : offered) {
      if (!needed[id] || stored.contains(id)) continue;
      stored[id] = source->is_adjoint ? place_in(Role::adjoints, Index::node) + draft.sizes.adjoints++
                                      : place_in(Role::kept, Index::node) + draft.sizes.kept++;
      source->main.push_back({stored[id], {id}});
    }
    known.push_back(stored);

    for (int id = 0; id < graph.size(); ++id) {
      if (needed[id] && !is_at_hand[id] && is_dear(graph[id])) offered[id] = &round;
    }
    for (const Expression symbol : round.fleeting) offered[symbol.id] = &round;
    for (const Store& store : round.main) {
      const Vertex& vertex = graph[store.value.id];
      if (store.to.view.role == Role::signals && vertex.varies && vertex.kind != Vertex::Kind::symbol &&
          !store.value.is_negated)
        stored.emplace(store.value.id, store.to);
    }
  }
  return known;
}

class CodeMaker {
 public:
  CodeMaker(NodeTrace& trace, Constants& shared, const RoundOptions& chosen)
      : node(trace), graph(trace.graph), constants(shared), options(chosen) {}

  KindCode make() {
    code.rounds.emplace_back();
    code.steps[Routine::prepare] = {{abi::Step::Action::run}};
    if (!node.tick.outputs.empty() || !node.tick.exchanges.empty())
      code.tick = add(draft_routine(node, node.tick, options), {Routine::tick, Routine::tick_adjoint});
    code.field =
        add(draft_routine(node, node.field, options), {Routine::field, Routine::field_adjoint, Routine::learn});
    const int of_cost = add(draft_cost(node), {Routine::cost}, false).signals;
    const int of_watch = add(draft_watch(node), {Routine::watch, Routine::watch_adjoint}, false).signals;
    code.objective.signals = std::max(of_cost, of_watch);
    add(draft_start(node), {Routine::start, Routine::start_adjoint}, false);
    if (!invariants.empty())
      code.rounds[0].pieces = {lower(node, invariants, [&](int id) { return given(id); }, options.in_f32)};
    code.invariants = static_cast<int>(invariants.size());
    return std::move(code);
  }

 private:
  // `routines` are those of the draft's lists of steps.
  abi::RecordSizes add(Draft draft, const std::vector<int>& routines, bool keeps_values = true) {
    const std::vector<Known> known =
        keeps_values ? share_values(graph, draft) : std::vector<Known>(draft.rounds.size());
    const auto first_round = static_cast<int>(code.rounds.size());
    const auto first_pair_round = static_cast<int>(code.pair_rounds.size());
    for (std::size_t r = 0; r < draft.rounds.size(); ++r) code.rounds.push_back(round_of(draft.rounds[r], known[r]));
    for (const DraftRound& round : draft.pair_rounds) code.pair_rounds.push_back(round_of(round, {}));
    for (std::size_t list = 0; list < routines.size(); ++list) {
      for (abi::Step step : draft.steps.at(list)) {
        using enum abi::Step::Action;
        if (step.action == run) code.rounds[step.round += first_round].routine = routines[list];
        if (step.action == sense || step.action == sense_adjoint)
          code.pair_rounds[step.round += first_pair_round].routine = routines[list];
        if (step.action == sense_adjoint)
          code.pair_rounds[step.learning_round += first_pair_round].routine = routines[list];
        code.steps.at(routines[list]).push_back(step);
      }
    }
    code.sums = std::max(code.sums, draft.sums);
    return draft.sizes;
  }

  Round round_of(const DraftRound& draft, const Known& known) {
    Round round{{}, draft.sums};
    const auto add_piece = [&](const DraftPiece& piece, const Known& at_hand) {
      if (piece.stores.empty()) return;
      round.pieces.push_back(lower(node, piece.stores, [&](int id) { return place_of(id, at_hand); }, options.in_f32));
      round.pieces.back().header = piece.header;
    };
    for (const DraftPiece& piece : draft.before) add_piece(piece, {});
    add_piece({draft.main}, known);
    for (const DraftPiece& piece : draft.after) add_piece(piece, {});
    return round;
  }

  // Whether the vertex depends on the node's model alone. The host then computes it.
  bool is_of_model(int id) {
    for (auto next = static_cast<int>(of_model.size()); next <= id; ++next) {
      const Vertex& vertex = graph[next];
      of_model.push_back(vertex.kind == Vertex::Kind::operation ? of_model[vertex.a] && of_model[vertex.b]
                                                                : !vertex.varies && !node.places.contains(next));
    }
    return of_model[id];
  }

  // What is there before any round has run.
  std::optional<Place> given(int id) {
    if (graph[id].kind == Vertex::Kind::symbol && !node.numbers.contains(id)) return node.places.at(id);
    if (graph[id].varies) return {};
    if (const std::optional<double> value = graph.value_of({id})) {
      const auto entry =
          constants.try_emplace(std::bit_cast<std::uint64_t>(*value), static_cast<int>(constants.size()));
      return place_in(Role::constants, Index::only) + entry.first->second;
    }
    if (!is_of_model(id)) return {};
    const auto [entry, is_new] = number_of.try_emplace(id, static_cast<int>(number_of.size()));
    if (is_new) code.model_numbers.push_back(id);
    return place_in(Role::model_numbers, Index::model) + (node.model_numbers + entry->second);
  }

  // What else does not vary within a run is left to Routine::prepare.
  std::optional<Place> place_of(int id, const Known& known) {
    if (const auto entry = known.find(id); entry != known.end()) return entry->second;
    if (const std::optional<Place> place = given(id); place || graph[id].varies) return place;
    const auto [entry, is_new] =
        invariant_of.try_emplace(id, place_in(Role::invariants, Index::node) + static_cast<int>(invariants.size()));
    if (is_new) invariants.push_back({entry->second, {id}});
    return entry->second;
  }

  NodeTrace& node;
  ExpressionGraph& graph;
  Constants& constants;
  RoundOptions options;
  KindCode code;
  std::vector<bool> of_model;
  std::map<int, int> number_of;
  Known invariant_of;
  Stores invariants;
};

// The first level at which this kind could have the exchange. Those by sight take turns, as they share their records.
int least_level(NodeTrace& node, const std::vector<Exchange>& exchanges, std::size_t k) {
  const Expressions sent = expressions_of(exchanges[k].sent, node.graph);
  const std::vector<bool> read = node.graph.needed_for(sent);
  int level = 1;
  for (const Exchange& earlier : std::span(exchanges).first(k)) {
    const bool waits = (earlier.medium == Medium::sight && exchanges[k].medium == Medium::sight) ||
                       std::ranges::any_of(earlier.received, [&](const Value& x) { return read[x.in(node.graph).id]; });
    if (waits) level = std::max(level, earlier.level + 1);
  }
  return level;
}

}  // namespace

void set_levels(std::list<NodeTrace>& kinds) {
  for (const auto routine : {&NodeTrace::tick, &NodeTrace::field}) {
    for (std::size_t k = 0; k < (kinds.front().*routine).exchanges.size(); ++k) {
      int level = 0;
      for (NodeTrace& node : kinds) level = std::max(level, least_level(node, (node.*routine).exchanges, k));
      for (NodeTrace& node : kinds) (node.*routine).exchanges[k].level = level;
    }
  }
}

KindCode code_of(NodeTrace& node, Constants& constants, const RoundOptions& options) {
  return CodeMaker(node, constants, options).make();
}

}  // namespace phleet::host::tracing
