#include "host/blocks/edges.hpp"

#include <algorithm>
#include <numeric>

namespace phleet::host {

using kernels::abi::EdgeRow;

Edges::Edges(const Neighbourhoods& neighbours) {
  std::vector<int> firsts{0};
  for (const std::vector<int>& own : neighbours) firsts.push_back(firsts.back() + static_cast<int>(own.size()));
  std::vector<Edge> edges;
  for (int i = 0; i < std::ssize(neighbours); ++i) {
    for (int slot = 0; const int j : neighbours[i]) {
      const auto far_slot = static_cast<int>(std::ranges::lower_bound(neighbours[j], i) - neighbours[j].begin());
      edges.push_back({j, firsts[i] + slot, firsts[j] + far_slot, slot, far_slot});
      ++slot;
    }
  }
  set(std::move(firsts), edges);
}

Edges::Edges(int nodes, const std::vector<Pair>& pairs, std::vector<int>& numbers) {
  std::vector<int> firsts(nodes + 1);
  for (const Pair& pair : pairs) {
    for (const int node : pair) ++firsts[node + 1];
  }
  std::partial_sum(firsts.begin(), firsts.end(), firsts.begin());
  std::vector<Edge> edges(firsts.back());
  std::vector<int> degrees(nodes);
  for (const auto& [i, j] : pairs) {
    const int slot = degrees[i]++;
    const int far_slot = degrees[j]++;
    const Edge edge{j, firsts[i] + slot, firsts[j] + far_slot, slot, far_slot};
    edges[edge.number] = edge;
    edges[edge.reverse] = {i, edge.reverse, edge.number, far_slot, slot};
    numbers.push_back(edge.number);
  }
  set(std::move(firsts), edges);
}

Edges Edges::by_kind_and_end(int nodes, const std::vector<Pair>& pairs, const std::vector<int>& kinds, int kind_count) {
  Edges all;
  all.parts = 2 * kind_count;
  const auto list_of = [&](std::size_t k, int end) { return pairs[k].at(end) * all.parts + 2 * kinds[k] + end; };
  std::vector<int> firsts(static_cast<std::size_t>(nodes) * all.parts + 1);
  for (std::size_t k = 0; k < 2 * pairs.size(); ++k) ++firsts[list_of(k / 2, static_cast<int>(k % 2)) + 1];
  std::partial_sum(firsts.begin(), firsts.end(), firsts.begin());
  std::vector<int> next = firsts;
  std::vector<Edge> edges(firsts.back());
  for (int k = 0; k < std::ssize(pairs); ++k) {
    for (const int end : {0, 1}) edges[next[list_of(k, end)]++] = {pairs[k].at(1 - end), k, k};
  }
  all.set(std::move(firsts), edges);
  return all;
}

Edges Edges::part(bool loops) const {
  std::vector<int> firsts(first->size());
  std::vector<Edge> edges;
  for_each([&](int i, const Edge& edge) {
    if ((edge.far_node == i) != loops) return;
    edges.push_back(edge);
    ++firsts[i + 1];
  });
  std::partial_sum(firsts.begin(), firsts.end(), firsts.begin());
  Edges some;
  some.set(std::move(firsts), edges);
  return some;
}

Edge Edges::operator[](int k) const {
  const int* const row = &(*records)[std::size_t{EdgeRow::count} * k];
  return {row[EdgeRow::far_node], row[EdgeRow::edge], row[EdgeRow::reverse_edge], row[EdgeRow::slot],
          row[EdgeRow::far_slot]};
}

void Edges::set(std::vector<int> firsts, const std::vector<Edge>& edges) {
  least_degree = firsts.back();
  for (std::size_t i = 0; i + 1 < firsts.size(); ++i) {
    least_degree = std::min(least_degree, firsts[i + 1] - firsts[i]);
    most_degree = std::max(most_degree, firsts[i + 1] - firsts[i]);
  }
  std::vector<int> rows;
  for (const Edge& edge : edges)
    rows.insert(rows.end(), {edge.far_node, edge.number, edge.reverse, edge.slot, edge.far_slot});
  first = std::make_shared<std::vector<int>>(std::move(firsts));
  records = std::make_shared<std::vector<int>>(std::move(rows));
}

}  // namespace phleet::host
