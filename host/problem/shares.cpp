#include "host/problem/shares.hpp"

#include "host/expressions/connection_form.hpp"

namespace phleet::host {

int share_count(const NodeModel& model) {
  return static_cast<int>(std::ranges::count_if(model.bounds, &Interval::has_end) + std::ssize(model.constraint_names));
}

std::vector<int> share_places(const Problem& problem) {
  std::vector<int> places;
  int first = 0;
  const auto add = [&](std::int64_t count, int room) {
    for (int k = 0; k < count; ++k) places.push_back(first + k);
    first += room;
  };
  for (const Node& node : problem.nodes) add(share_count(*node.model), problem.node_shares());
  for (const Connection& connection : problem.connections)
    add(std::ssize(problem.connection_kinds[connection.kind]->constraints), problem.connection_shares);
  return places;
}

NodeState owner_of_share(const Problem& problem, int place) {
  const int past_nodes = place - problem.node_count() * problem.node_shares();
  if (past_nodes >= 0) {
    if (past_nodes >= std::ssize(problem.connections) * problem.connection_shares) return {};
    const Connection& connection = problem.connections[past_nodes / problem.connection_shares];
    const Names& names = problem.connection_kinds[connection.kind]->constraint_names;
    const int k = past_nodes % problem.connection_shares;
    if (k >= std::ssize(names)) return {};
    return {connection.nodes[0], -1, names[k], connection.index, connection.nodes[1]};
  }
  const int node = place / problem.node_shares();
  const NodeModel& model = *problem.nodes[node].model;
  int k = place % problem.node_shares();
  for (int r = 0; r < model.n; ++r) {
    if (model.bound_of(r).has_end() && k-- == 0) return {node, r};
  }
  return k < std::ssize(model.constraint_names) ? NodeState{node, -1, model.constraint_names[k]} : NodeState{};
}

}  // namespace phleet::host
