// Forward, round L receives the exchanges of level L and sends those of the next. Backward, the rounds come in the
// opposite order: each gathers the adjoints of what its forward round has sent, and publishes those of what that has
// received.
//
// Every adjoint is a derivative of one *pairing*: the sum of each result times its own adjoint. An edge's message
// depends on the far node's signals, and its adjoint would add to theirs. Instead, each node goes through the messages
// that it has caused, and gathers. So no two nodes ever write to one place.
#include "host/compile/drafts.hpp"

#include <algorithm>
#include <utility>

namespace phleet::host::tracing {
namespace {

using abi::Index;
using abi::Role;
using Action = abi::Step::Action;
using Kind = Store::Kind;
using kernels::Task;

int length_of(const Values& values) { return static_cast<int>(values.size()); }

void put(NodeTrace& node, Stores& stores, Place to, const Values& values, Kind kind = Kind::assign) {
  for (const Value& value : values) {
    const Expression x = value.in(node.graph);
    if (kind == Kind::assign || !x.is_zero()) stores.push_back({to, x, kind});
    ++to.offset;
  }
}

// Adds x term by term, so that each product is fused into the sum that is already there.
void add_terms(const ExpressionGraph& graph, Stores& stores, const Place& to, Expression x) {
  Expressions terms;
  for (; graph[x.id].is(Operation::add) || graph[x.id].is(Operation::subtract); x.id = graph[x.id].a)
    terms.push_back({graph[x.id].b, x.is_negated != graph[x.id].is(Operation::subtract)});
  if (!x.is_zero()) stores.push_back({to, x, Kind::add});
  for (auto term = terms.rbegin(); term != terms.rend(); ++term) add_terms(graph, stores, to, *term);
}

// The derivatives of a pairing, in many symbols at once and in the large matrices.
class Derivatives {
 public:
  Derivatives(NodeTrace& trace, const Value& pairing) : node(trace) {
    Expressions symbols;
    for (const auto& [id, place] : node.places) {
      if (is_wanted(place.view)) symbols.push_back({id});
    }
    const Expressions slopes = node.graph.gradient(pairing.in(node.graph), symbols, true, &outer_products);
    for (std::size_t k = 0; k < symbols.size(); ++k) of_symbol[symbols[k].id] = slopes[k];
  }

  Values operator()(const Values& symbols) const {
    Values slopes;
    for (const Value& symbol : symbols) {
      const auto entry = of_symbol.find(symbol.in(node.graph).id);
      slopes.emplace_back(node.graph, entry != of_symbol.end() ? entry->second : Expression{});
    }
    return slopes;
  }

  std::vector<ExpressionGraph::OuterProduct> outer_products;

 private:
  bool is_wanted(const abi::View& view) const {
    if (view.role == Role::network || view.role == Role::links) return node.task() == Task::loss;
    if (view.role == Role::factors || view.role == Role::disturbance) return node.task() == Task::aim;
    return std::ranges::count(std::array{Role::state, Role::sums, Role::kept, Role::held, Role::signals, Role::inbox,
                                         Role::senses, Role::pair},
                              view.role) > 0;
  }

  NodeTrace& node;
  std::map<int, Expression> of_symbol;
};

Place gradient_of(Place weights) {
  if (weights.view.index == Index::only) return place_in(Role::shared_gradient, Index::only) + weights.offset;
  weights.view.role = weights.view.role == Role::network ? Role::network_gradient : Role::link_gradient;
  return weights;
}

class Drafter {
 public:
  Drafter(NodeTrace& trace, const RoutineTrace& traced, const RoundOptions& chosen)
      : node(trace), graph(trace.graph), routine(traced), options(chosen), is_field(&traced == &trace.field) {
    for (const Exchange& x : routine.exchanges) last_level = std::max(last_level, x.level);
    draft.sizes = {routine.signals, routine.kept, 0, !routine.exchanges.empty()};
    results = std::max(routine.sums, routine.signals);
    draft.sums = results + state_size();
  }

  Draft make() {
    for (int level = 0; level <= last_level; ++level) forward(level);
    if (kernels::has_tape(node.task())) backward();
    return std::move(draft);
  }

 private:
  int state_size() const { return node.state_size(); }
  Place in_state(int role) const { return place_in(role, Index::node, state_size()); }
  static Place in_sums(int first) { return place_in(Role::sums, Index::local) + first; }
  static Place in_senses(int row) { return place_in(Role::senses, Index::body) + row; }
  static Place in_totals() { return place_in(Role::totals, Index::only); }
  Value scalar(int which) const { return node.symbol(place_in(Role::scalars, Index::only) + which); }

  template <class F>
  void for_each_exchange(int level, F&& f) const {
    for (std::size_t k = 0; k < routine.exchanges.size(); ++k) {
      if (routine.exchanges[k].level == level) f(routine.exchanges[k], k);
    }
  }
  bool has_medium(int level, Medium medium) const {
    return std::ranges::any_of(routine.exchanges,
                               [&](const Exchange& x) { return x.level == level && x.medium == medium; });
  }

  // The reference lasts until the next round is added.
  DraftRound& add_round(int list) {
    draft.steps.at(list).push_back({Action::run, static_cast<int>(draft.rounds.size())});
    DraftRound& round = draft.rounds.emplace_back();
    round.is_adjoint = list > 0;
    return round;
  }
  static void clear_first(DraftRound& round, int first, int count) {
    const bool is_first = round.sums.begin == round.sums.end;
    round.sums = {is_first ? first : std::min(round.sums.begin, first), std::max(round.sums.end, first + count)};
  }
  void mark_fleeting(DraftRound& round, const Values& symbols) {
    std::ranges::copy(expressions_of(symbols, graph), std::back_inserter(round.fleeting));
  }
  void add_up(Stores& stores, Place to, const Values& values) {
    for (const Value& value : values) {
      add_terms(graph, stores, to, value.in(graph));
      ++to.offset;
    }
  }
  // The slots that a node lacks must hold zeros.
  void clear_slots(DraftRound& round, const Exchange& x, const Place& first, int count) {
    const Edges& edges = *node.loop.edge_sets[x.routes[0].edge_set];
    if (edges.least_degree < edges.most_degree) put(node, round.before.emplace_back().stores, first, Values(count));
  }

  // An edge as its node hears along it; or, reversed, as its far node hears this one.
  EdgeTrace edge_of(const Exchange& x, bool reversed) const {
    const int size = x.sent_by_slot > 0 ? x.sent_by_slot : length_of(x.sent);
    const Index whose =
        x.sent_by_slot > 0 ? (reversed ? Index::slot : Index::far_slot) : (reversed ? Index::node : Index::far_node);
    const Place first = x.medium == Medium::radio
                            ? place_in(Role::inbox, reversed ? Index::reverse_edge : Index::edge, size + 1)
                            : place_in(Role::signals, whose, 0, x.sent_by_slot) + x.signals;
    return {node, node.symbols(first, size), reversed};
  }

  void forward(int level) {
    DraftRound& round = add_round(0);
    for_each_exchange(level, [&](const Exchange& x, std::size_t) { receive(round, x); });
    for_each_exchange(level + 1, [&](const Exchange& x, std::size_t) { send(round, x); });
    if (level == last_level) return give_outputs(round);

    std::vector<abi::Step>& steps = draft.steps[0];
    if (has_medium(level + 1, Medium::wire) && !has_medium(level + 1, Medium::radio)) steps.push_back({Action::meet});
    for_each_exchange(level + 1, [&](const Exchange& x, std::size_t) {
      if (x.medium == Medium::radio) steps.push_back({.action = Action::transmit, .first = x.signals});
      if (x.medium != Medium::sight) return;
      steps.push_back({Action::sense, add_pair_round(x, false, false)});
      // The next such exchange overwrites the records that others may still be reading.
      if (has_medium(level + 2, Medium::sight)) steps.push_back({Action::meet});
    });
  }

  void send(DraftRound& round, const Exchange& x) {
    if (x.medium == Medium::sight) return put(node, round.main, in_senses(0), x.sent);
    put(node, round.main, place_in(Role::signals, Index::node) + x.signals, x.sent);
    if (options.for_gpu && kernels::has_tape(node.task()))
      put(node, round.main, place_in(Role::signal_copies, Index::node) + x.signals, x.sent);
  }

  void receive(DraftRound& round, const Exchange& x) {
    const bool is_list = x.received_by_slot > 0;
    if (is_list) clear_slots(round, x, place_in(Role::kept, Index::node) + x.sums, length_of(x.received));
    if (!is_list) mark_fleeting(round, x.received);
    if (!is_list && x.medium != Medium::sight) clear_first(round, x.sums, length_of(x.received));
    for (const auto& [edge_set, message] : x.routes) {
      DraftPiece& piece = round.before.emplace_back();
      piece.header.edge_set = edge_set;
      const Values values = message(edge_of(x, false));
      is_list ? put(node, piece.stores, place_in(Role::kept, Index::slot, 0, x.received_by_slot) + x.sums, values)
              : add_up(piece.stores, in_sums(x.sums), values);
    }
  }

  void give_outputs(DraftRound& round) {
    for (const auto& [id, place] : node.places) {
      const int role = place.view.role;
      if (role == Role::disturbance || role == Role::noise || role == Role::held) round.fleeting.push_back({id});
    }
    if (!is_field)
      return put(node, round.main, place_in(Role::held, Index::node, length_of(routine.outputs)), routine.outputs);
    if (node.task() == Task::probe) {
      put(node, round.main, in_state(Role::rate), resized(routine.outputs, state_size()));
      put(node, round.main, place_in(Role::inputs, Index::node, node.problem.m), node.inputs);
      return put(node, round.main, in_totals(), {node.energy, node.power}, Kind::accumulate);
    }
    if (node.task() == Task::evaluate) put(node, round.main, in_totals(), {node.effort}, Kind::accumulate);
    give_vector(round, routine.outputs, scalar(abi::Scalar::gain));
  }

  // next = base + gain · vector, and rate = vector, each if the kernels want it. Those arrays may be ones that the
  // round reads, so they are written last.
  void give_vector(DraftRound& round, const Values& vector, const Value& gain) {
    put(node, round.main, in_sums(results), resized(vector, state_size()));
    const Values given = node.symbols(in_sums(results), state_size());
    const Values next = node.symbols(in_state(Role::base), state_size()) + gain * given;
    for (const auto& [role, values] : {std::pair{Role::next, &next}, {Role::rate, &given}}) {
      if (role == Role::rate && !is_field) continue;
      DraftPiece& piece = round.after.emplace_back();
      // Going forward, and in a tick, there always is a next.
      if (is_field && (round.is_adjoint || role == Role::rate)) piece.header.needs = role;
      put(node, piece.stores, in_state(role), *values);
    }
    if (options.for_gpu || !is_field || !kernels::has_tape(node.task())) return;
    round.after.push_back({{{.to = place_in(Role::ahead, Index::node), .kind = Kind::prefetch}},
                           {.views = {}, .instructions = {}, .needs = Role::ahead}});
  }

  // Returns its number. A kind that is no body leaves it empty.
  int add_pair_round(const Exchange& x, bool is_adjoint, bool learns) {
    using Row = abi::PairRow;
    Stores& stores = draft.pair_rounds.emplace_back().main;
    const int number = static_cast<int>(draft.pair_rounds.size()) - 1;
    if (x.sent.empty()) return number;
    const Place rows = place_in(Role::pair, Index::only);
    const auto point = [&](int row) { return node.symbols(rows + row, x.dimensions); };
    const Values result = x.of_pair({point(Row::apart), point(Row::velocity), point(Row::other_velocity),
                                     point(Row::heading), node.symbol(rows + Row::inset),
                                     node.symbol(rows + Row::is_present), node.symbol(rows + Row::is_obstacle)});
    if (!is_adjoint) {
      put(node, stores, rows + Row::results, resized(result, kernels::forward_sums));
      return number;
    }
    const Derivatives derivatives(node, dot(point(Row::force_adjoint), result));
    put(node, stores, rows + Row::results, derivatives(node.symbols(rows, Row::inset)));
    if (!learns) return number;
    for (const auto& [first, size] : node.trained)
      put(node, stores, gradient_of(first), derivatives(node.symbols(first, size)), Kind::add);
    for (const auto& product : derivatives.outer_products) stores.push_back(store_of(product));
    return number;
  }

  Store store_of(const ExpressionGraph::OuterProduct& product) const {
    return {gradient_of(node.matrices[product.matrix].first), {}, Kind::outer_product, product.left, product.right};
  }

  // Where an exchange's adjoints lie.
  struct Adjoints {
    int received = 0;  // among the node's `adjoints`
    int sent = 0;      // likewise, unless they are sums
    Values of_sent;    // symbols
  };

  static bool is_summed(const Exchange& x) { return x.medium == Medium::wire && x.sent_by_slot == 0; }

  void place_adjoints() {
    const auto take = [&](int count) { return std::exchange(draft.sizes.adjoints, draft.sizes.adjoints + count); };
    for (const Exchange& x : routine.exchanges) {
      Adjoints& own = adjoints.emplace_back();
      Place first = in_senses(kernels::SenseRow::adjoints);
      if (x.medium != Medium::sight) {
        own.received = take(length_of(x.received));
        own.sent = is_summed(x) ? 0 : take(length_of(x.sent));
        first = is_summed(x) ? in_sums(x.signals) : place_in(Role::adjoints, Index::node) + own.sent;
      }
      own.of_sent = node.new_symbols(first, length_of(x.sent));
    }
  }

  Value pairing() {
    const int size = length_of(routine.outputs);
    const Values seeds = is_field ? scalar(abi::Scalar::gain) * node.symbols(in_state(Role::seed), size)
                                  : node.symbols(place_in(Role::held_adjoints, Index::node, size), size);
    Value sum = dot(seeds, routine.outputs);
    if (is_field && node.task() == Task::loss)
      sum += scalar(abi::Scalar::weight) * node.symbol(place_in(Role::weight, Index::only)) * node.effort;
    for (std::size_t k = 0; k < adjoints.size(); ++k) sum = dot(adjoints[k].of_sent, routine.exchanges[k].sent, sum);
    return sum;
  }

  void backward() {
    place_adjoints();
    const Derivatives derivatives(node, pairing());
    std::vector<std::size_t> round_of_level(last_level + 1);
    for (int level = last_level; level >= 0; --level) {
      wait_for_adjoints(level + 1);
      round_of_level[level] = draft.rounds.size();
      DraftRound& round = add_round(1);
      for_each_exchange(level + 1, [&](const Exchange& x, std::size_t k) {
        if (x.medium == Medium::wire) gather_adjoints(round, x, adjoints[k]);
      });
      for_each_exchange(level, [&](const Exchange& x, std::size_t k) {
        if (x.medium == Medium::sight) put(node, round.main, in_senses(0), joined(x.sent, derivatives(x.received)));
        if (x.medium != Medium::sight)
          put(node, round.main, place_in(Role::adjoints, Index::node) + adjoints[k].received, derivatives(x.received));
      });
      if (level == last_level && is_field && node.task() == Task::loss)
        put(node, round.main, in_totals(), {node.effort}, Kind::accumulate);
      if (level == 0) give_adjoints(round, derivatives);
    }
    learn_own_weights(derivatives, round_of_level);
    learn_edges(add_round(is_field ? 2 : 1));
  }

  void wait_for_adjoints(int level) {
    std::vector<abi::Step>& steps = draft.steps[1];
    if (has_medium(level, Medium::wire) || has_medium(level, Medium::radio)) steps.push_back({Action::meet});
    for_each_exchange(level, [&](const Exchange& x, std::size_t k) {
      if (x.medium == Medium::radio) {
        gather_adjoints(add_round(1), x, adjoints[k]);
        steps.push_back({.action = Action::transmit_adjoint, .first = adjoints[k].sent});
      } else if (x.medium == Medium::sight) {
        // Only a GPU goes through a pair without learning from it.
        const bool learns = node.task() == Task::loss;
        const int round = add_pair_round(x, true, learns);
        steps.push_back(
            {Action::sense_adjoint, learns && options.for_gpu ? add_pair_round(x, true, false) : round, round});
      }
    });
  }

  // The message along an edge, or along its reverse, times its adjoint.
  Value paired_message(const Exchange& x, const Adjoints& own, const Exchange::Route& route, bool reversed) const {
    const Values message = route.message(edge_of(x, reversed));
    const Index whose = x.received_by_slot > 0 ? (reversed ? Index::far_slot : Index::slot)
                                               : (reversed ? Index::far_node : Index::node);
    const Place first = place_in(Role::adjoints, whose, 0, x.received_by_slot) + own.received;
    return dot(node.symbols(first, length_of(message)), message);
  }

  void gather_adjoints(DraftRound& round, const Exchange& x, const Adjoints& own) {
    const int size = length_of(x.sent);
    if (x.sent_by_slot > 0) clear_slots(round, x, place_in(Role::adjoints, Index::node) + own.sent, size);
    if (is_summed(x)) {
      clear_first(round, x.signals, size);
      mark_fleeting(round, own.of_sent);
    }
    for (const Exchange::Route& route : x.routes) {
      const Values heard = edge_of(x, true).heard;
      const Values slopes = gradient(graph, paired_message(x, own, route, true), heard, true);
      DraftPiece& piece = round.before.emplace_back();
      piece.header.edge_set = route.edge_set;
      if (x.sent_by_slot > 0) {
        put(node, piece.stores, place_in(Role::adjoints, Index::slot, 0, x.sent_by_slot) + own.sent, slopes);
      } else if (is_summed(x)) {
        add_up(piece.stores, in_sums(x.signals), slopes);
      } else {
        put(node, piece.stores, place_in(Role::inbox_adjoints, Index::edge, size + 1), slopes, Kind::add);
      }
    }
  }

  void give_adjoints(DraftRound& round, const Derivatives& derivatives) {
    for (const auto& [id, place] : node.places) {
      for (const auto& [role, adjoints_role] : {std::pair{Role::held, Role::held_adjoints},
                                                {Role::factors, Role::factor_adjoints},
                                                {Role::disturbance, Role::disturbance_adjoints}}) {
        Place to = place;
        to.view.role = adjoints_role;
        if (place.view.role == role) put(node, round.main, to, derivatives({Value(graph, {id})}), Kind::add);
      }
    }
    give_vector(round, derivatives(node.states), 1);
  }

  // Each is learnt in the first round that has all that it needs, which has mostly computed its factors anyway.
  void learn_own_weights(const Derivatives& derivatives, const std::vector<std::size_t>& round_of_level) {
    const auto stores_for = [&](const Expressions& values) -> Stores& {
      const std::vector<bool> read = graph.needed_for(values);
      int level = last_level;
      for (std::size_t k = 0; k < adjoints.size(); ++k) {
        if (std::ranges::any_of(adjoints[k].of_sent, [&](const Value& bar) { return read[bar.in(graph).id]; }))
          level = std::min(level, routine.exchanges[k].level - 1);
      }
      return draft.rounds[round_of_level[level]].main;
    };
    const int terms = draft.sums;
    for (const auto& [first, size] : node.trained) {
      const Values slopes = derivatives(node.symbols(first, size));
      const Expressions values = expressions_of(slopes, graph);
      if (std::ranges::all_of(values, &Expression::is_zero)) continue;
      Stores& stores = stores_for(values);
      if (first.view.index == Index::only) {
        put(node, stores, gradient_of(first), slopes, Kind::accumulate);
        continue;
      }
      for (int done = 0; done < size; done += options.sums_at_once) {
        const int count = std::min(options.sums_at_once, size - done);
        put(node, stores, in_sums(terms), part_of(slopes, done, count));
        stores.push_back(
            {.to = gradient_of(first + done), .kind = Kind::add_sums, .from = in_sums(terms), .count = count});
      }
      draft.sums = terms + options.sums_at_once;
    }
    for (const auto& product : derivatives.outer_products) {
      const Store store = store_of(product);
      stores_for(store.expressions()).push_back(store);
    }
  }

  // An edge's weights may have a part in the messages of both ways.
  void learn_edges(DraftRound& round) {
    draft.sums = std::max(draft.sums, options.sums_at_once);
    for (std::size_t k = 0; k < adjoints.size() && node.task() == Task::loss; ++k) {
      const Exchange& x = routine.exchanges[k];
      for (const Exchange::Route& route : x.routes) {
        node.trained.clear();  // the node's own are learnt, and the messages now name theirs
        const Value both = paired_message(x, adjoints[k], route, false) + paired_message(x, adjoints[k], route, true);
        learn_route(round, Derivatives(node, both), route.edge_set);
      }
    }
  }

  void learn_route(DraftRound& round, const Derivatives& derivatives, int edge_set) {
    const auto new_piece = [&]() -> Stores& {
      return round.before
          .emplace_back(DraftPiece{{}, {.views = {}, .instructions = {}, .edge_set = edge_set, .over_stages = true}})
          .stores;
    };
    for (const auto& [first, size] : node.trained) {
      const Values slopes = derivatives(node.symbols(first, size));
      for (int done = 0; done < size && first.view.index == Index::edge; done += options.sums_at_once) {
        const int count = std::min(options.sums_at_once, size - done);
        Stores& stores = new_piece();
        add_up(stores, in_sums(0), part_of(slopes, done, count));
        stores.push_back({.to = gradient_of(first + done), .kind = Kind::add_sums, .from = in_sums(0), .count = count});
      }
    }
    for (const auto& product : derivatives.outer_products) {
      if (node.matrices[product.matrix].first.view.index == Index::edge) new_piece().push_back(store_of(product));
    }
  }

  NodeTrace& node;
  ExpressionGraph& graph;
  const RoutineTrace& routine;
  RoundOptions options;
  bool is_field;
  int last_level = 0;
  int results = 0;  // where a round's vector begins among the sums
  std::vector<Adjoints> adjoints;
  Draft draft;
};

}  // namespace

Draft draft_routine(NodeTrace& node, const RoutineTrace& routine, const RoundOptions& options) {
  const std::map<Place, int> trained = node.trained;
  Draft draft = Drafter(node, routine, options).make();
  node.trained = trained;
  return draft;
}

Draft draft_cost(NodeTrace& node) {
  Draft draft;
  draft.steps[0] = {{Action::run}};
  Stores& stores = draft.rounds.emplace_back().main;
  if (node.task() != Task::evaluate && node.task() != Task::loss) return draft;
  Value total;
  for (const auto& [row, cost] : node.costs) {
    put(node, stores, place_in(Role::totals, Index::only) + row, {cost}, Kind::accumulate);
    total += cost;
  }
  if (node.task() == Task::loss) {
    const Value weighted = node.symbol(place_in(Role::weight, Index::only)) * total;
    const Place lambda = place_in(Role::next, Index::node, node.state_size());
    put(node, stores, lambda, gradient(node.graph, weighted, node.states, true), Kind::add);
  }
  return draft;
}

}  // namespace phleet::host::tracing
