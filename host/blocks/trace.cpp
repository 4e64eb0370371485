#include "host/blocks/trace.hpp"

#include <algorithm>

namespace phleet::host::tracing {

int LoopTrace::add_array(const abi::Array& array) {
  arrays.push_back(array);
  return static_cast<int>(arrays.size()) - 1;
}

int LoopTrace::array_of(const Table& table) {
  for (const auto& [array, other] : tables) {
    if (other.array.storage == table.array.storage && other.array.first == table.array.first &&
        other.size == table.size)
      return array;
  }
  return tables.emplace(add_array(table.array), table).first->first;
}

int LoopTrace::add_edges(const Edges& edges) {
  const auto set = static_cast<int>(std::ranges::find(edge_sets, &edges) - edge_sets.begin());
  if (set == std::ssize(edge_sets)) {
    edge_sets.push_back(&edges);
    edge_numbers.push_back(
        {{abi::Storage::numbers, add_numbers(edges.numbers), edges.numbers_of_edge}, edges.numbers_of_edge});
  }
  return set;
}

std::int64_t LoopTrace::add_numbers(const std::vector<double>& more) {
  numbers.insert(numbers.end(), more.begin(), more.end());
  return std::ssize(numbers) - std::ssize(more);
}

Values EdgeTrace::far(Signal signal) const {
  return node.symbols({abi::Role::signals, is_reversed ? abi::Index::node : abi::Index::far_node}, signal.first,
                      signal.size);
}

Values EdgeTrace::weights(const Table& table) const {
  return node.symbols({node.loop.array_of(table), is_reversed ? abi::Index::reverse_edge : abi::Index::edge}, 0,
                      table.size);
}

Values EdgeTrace::reverse_weights(const Table& table) const {
  return EdgeTrace(node, edge_set, !is_reversed).weights(table);
}

Values EdgeTrace::numbers() const { return weights(node.loop.numbers_of(edge_set)); }

Value NodeTrace::number(Number read) {
  numbers.push_back(std::move(read));
  return symbol({{abi::Role::numbers, abi::Index::node}, static_cast<int>(numbers.size()) - 1}, false);
}

Values NodeTrace::declare_states(int count) {
  Values more = symbols({abi::Role::state, abi::Index::node}, static_cast<int>(states.size()), count);
  states = joined(states, more);
  rates.resize(states.size());
  return more;
}

void NodeTrace::set_rates(const Values& of_states, const Values& to) {
  for (std::size_t k = 0; k < of_states.size(); ++k)
    rates[places.at(of_states[k].in(graph).id).offset] = k < to.size() ? to[k] : Value();
}

Signal NodeTrace::publish(const Values& values) {
  const Signal signal{static_cast<int>(signals.size()), static_cast<int>(values.size())};
  signals = joined(signals, values);
  return signal;
}

Values NodeTrace::sum_over(const Edges& edges, const Message& message) {
  const Sum& sum = edge_sums.emplace_back(Sum{loop.add_edges(edges), static_cast<int>(sums.size()), message});
  Values more =
      symbols({abi::Role::sums, abi::Index::local}, sum.first, static_cast<int>(message_of(sum, false).size()));
  sums = joined(sums, more);
  return more;
}

// A test may rely on those before it, as on a size.
bool NodeTrace::is_kind_of(const NodeModel& other) const {
  return std::ranges::all_of(tests, [&](const auto& test) { return test(other); });
}

Value NodeTrace::new_symbol(const Place& place, bool varies) {
  const Expression x = graph.symbol(varies);
  places[x.id] = place;
  return {graph, x};
}

Value NodeTrace::symbol(const Place& place, bool varies) {
  const auto [entry, is_new] = known.try_emplace(place);
  if (is_new) entry->second = new_symbol(place, varies);
  return entry->second;
}

Values NodeTrace::symbols(abi::View view, int first, int count) {
  Values all;
  for (int k = 0; k < count; ++k) all.push_back(symbol({view, first + k}));
  return all;
}

}  // namespace phleet::host::tracing
