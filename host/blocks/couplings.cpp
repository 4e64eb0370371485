#include "host/blocks/couplings.hpp"

#include <set>

namespace phleet::host::tracing {

CouplingBlock::CouplingBlock(const Problem& problem) {
  std::set<Pair> used;
  std::vector<Pair> pairs;
  for (const auto& [nodes, block, listed] : problem.couplings) {
    pairs.push_back(nodes);
    for (int r = 0; r < block.rows; ++r) {
      for (int c = 0; c < block.columns; ++c) {
        if (block(r, c) != 0) used.insert({{r, c}, {c, r}});
      }
    }
  }
  if (used.empty()) return;
  size = (*used.rbegin())[0] + 1;
  for (int k = 0; k < size * size && std::ssize(used) > most_unrolled_entries; ++k) used.insert({k / size, k % size});
  entries.assign(used.begin(), used.end());

  std::vector<int> edge_of_pair;
  edges = Edges(problem.node_count(), pairs, edge_of_pair);
  numbers.resize(edges.size() * entries.size());
  for (std::size_t pair = 0; pair < pairs.size(); ++pair) {
    const Matrix& block = problem.couplings[pair].block;
    const auto entry = [&](int r, int c) { return r < block.rows && c < block.columns ? block(r, c) : 0; };
    const Edge edge = edges[edge_of_pair[pair]];
    for (std::size_t k = 0; k < entries.size(); ++k) {
      numbers[edge.number * entries.size() + k] = entry(entries[k][0], entries[k][1]);
      numbers[edge.reverse * entries.size() + k] = -entry(entries[k][1], entries[k][0]);
    }
  }
}

Values CouplingBlock::rate(NodeTrace& node, const Values& energy_gradient) const {
  if (entries.empty()) return {};
  const auto count = static_cast<int>(entries.size());
  const Table table{abi::Role::numbers, {}, node.loop.start_of(numbers), count, 0, count};
  const auto message = [this, table](const EdgeTrace& edge) {
    if (table.size == size * size) return edge.matrix(table, size)(edge.heard);
    const Values own = edge.numbers(table);
    ValueRows block(size, Values(size));
    for (std::size_t k = 0; k < entries.size(); ++k) block[entries[k][0]][entries[k][1]] = own[k];
    return block * edge.heard;
  };
  return node.sum_over(resized(energy_gradient, size), {{edges, message}}, size);
}

}  // namespace phleet::host::tracing
