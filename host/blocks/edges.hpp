// The edges along which nodes exchange values, as the loop's code reads them.
#pragma once

#include <memory>

#include "host/problem/problem.hpp"
#include "kernels/abi/arrays.hpp"

namespace phleet::host {

// As abi::EdgeRow lays it out. Edges come in pairs, one each way; that from a node to itself is its own reverse.
struct Edge {
  int far_node = 0;
  int number = 0;
  int reverse = 0;
  int slot = 0;  // its place among the edges of its node
  int far_slot = 0;
};

// Some of a graph's edges, which keep their numbers and slots.
class Edges {
 public:
  Edges() = default;
  // For each node, its edges in rising order of their far nodes.
  explicit Edges(const Neighbourhoods& neighbours);
  // Two edges for each pair, even if that is listed twice. `numbers` gets that of each pair's first.
  Edges(int nodes, const std::vector<Pair>& pairs, std::vector<int>& numbers);

  // A part for each kind and end: part 2k + e has a node's edges as end e of the pairs of kind k. Both edges of a pair
  // have its number.
  static Edges by_kind_and_end(int nodes, const std::vector<Pair>& pairs, const std::vector<int>& kinds,
                               int kind_count);

  // Those from a node to itself, or all others.
  Edges part(bool loops) const;

  int size() const { return first->back(); }
  Edge operator[](int k) const;
  // Calls f(node, edge) for each.
  template <class F>
  void for_each(F&& f) const {
    for (int i = 0; i + 1 < std::ssize(*first); ++i) {
      for (int k = (*first)[i]; k < (*first)[i + 1]; ++k) f(i / parts, (*this)[k]);
    }
  }

  // All loops of a problem share these two; see abi::Table.
  std::shared_ptr<const std::vector<int>> first = std::make_shared<std::vector<int>>(1);
  std::shared_ptr<const std::vector<int>> records = std::make_shared<std::vector<int>>();
  int parts = 1;         // of each node's edges
  int least_degree = 0;  // of a part
  int most_degree = 0;

 private:
  void set(std::vector<int> firsts, const std::vector<Edge>& edges);
};

}  // namespace phleet::host
