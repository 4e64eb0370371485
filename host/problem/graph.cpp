#include "host/problem/graph.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace phleet::host {

Graph::Graph(int nodes, const std::vector<Pair>& edges) : adjacent(nodes) {
  for (const auto& [i, j] : edges) {
    adjacent[i].push_back(j);
    adjacent[j].push_back(i);
  }
}

Graph Graph::complete(int nodes) {
  Graph graph(nodes, {});
  graph.is_complete = true;
  return graph;
}

std::optional<Neighbourhoods> Graph::within(int hops, std::int64_t most_pairs) const {
  const std::int64_t nodes = std::ssize(adjacent);
  if (is_complete && hops > 0) {
    if (nodes * (nodes - 1) / 2 > most_pairs) return {};
    std::vector<int> all(nodes);
    std::iota(all.begin(), all.end(), 0);
    return Neighbourhoods(nodes, all);
  }
  Neighbourhoods result(nodes);
  std::vector<int> seen_from(nodes, -1);
  std::int64_t ends = 0;
  for (int i = 0; i < nodes; ++i) {
    std::vector<int>& found = result[i];
    found.push_back(i);
    seen_from[i] = i;
    std::size_t next = 0;
    for (int hop = 0; hop < hops && next < found.size(); ++hop) {
      for (const std::size_t end = found.size(); next < end; ++next) {
        for (const int j : adjacent[found[next]]) {
          if (std::exchange(seen_from[j], i) != i) found.push_back(j);
        }
      }
    }
    ends += std::ssize(found) - 1;
    if (ends > 2 * most_pairs) return {};
    std::ranges::sort(found);
  }
  return result;
}

}  // namespace phleet::host
