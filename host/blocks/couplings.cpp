#include "host/blocks/couplings.hpp"

#include <algorithm>
#include <numeric>
#include <set>

namespace phleet::host::tracing {

CouplingBlock::CouplingBlock(const Problem& problem) {
  std::set<Pair> used;
  std::vector<int>& first = edges.set.first;
  first.resize(problem.nodes.size() + 1);
  for (const auto& [nodes, block, listed] : problem.couplings) {
    for (const int node : nodes) ++first[node + 1];
    for (int r = 0; r < block.rows; ++r) {
      for (int c = 0; c < block.columns; ++c) {
        if (block(r, c) != 0) used.insert({{r, c}, {c, r}});
      }
    }
  }
  entries.assign(used.begin(), used.end());
  size = entries.empty() ? 0 : entries.back()[0] + 1;
  std::partial_sum(first.begin(), first.end(), first.begin());

  edges.set.far_node.resize(first.back());
  edges.set.reverse.resize(first.back());
  edges.numbers_of_edge = static_cast<int>(entries.size());
  edges.numbers.resize(first.back() * entries.size());
  std::vector<int> next = first;
  for (const Coupling& coupling : problem.couplings) {
    const auto entry = [&](int r, int c) {
      return r < coupling.block.rows && c < coupling.block.columns ? coupling.block(r, c) : 0;
    };
    const Pair both{next[coupling.nodes[0]]++, next[coupling.nodes[1]]++};
    for (int end = 0; end < 2; ++end) {
      edges.set.far_node[both[end]] = coupling.nodes[1 - end];
      edges.set.reverse[both[end]] = both[1 - end];
      for (std::size_t k = 0; k < entries.size(); ++k) {
        const auto [r, c] = entries[k];
        edges.numbers[both[end] * entries.size() + k] = end == 0 ? entry(r, c) : -entry(c, r);
      }
    }
  }
}

Values CouplingBlock::rate(NodeTrace& node, const Values& energy_gradient) const {
  if (entries.empty()) return {};
  const Signal gradient = node.publish(resized(energy_gradient, size));
  return node.sum_over(edges, [this, gradient](const EdgeTrace& edge) {
    const Values numbers = edge.numbers();
    ValueRows block(size, Values(size));
    for (std::size_t k = 0; k < entries.size(); ++k) block[entries[k][0]][entries[k][1]] = numbers[k];
    return block * edge.far(gradient);
  });
}

}  // namespace phleet::host::tracing
