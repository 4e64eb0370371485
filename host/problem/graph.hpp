// The communication graph.
#pragma once

#include <optional>

#include "host/problem/problem.hpp"

namespace phleet::host {

class Graph {
 public:
  Graph(int nodes, const std::vector<Pair>& edges);
  static Graph complete(int nodes);

  // Nothing if that would make more than `most_pairs` pairs.
  std::optional<Neighbourhoods> within(int hops, std::int64_t most_pairs) const;

 private:
  Neighbourhoods adjacent;
  bool is_complete = false;  // then `adjacent` stays empty, as it could be huge
};

}  // namespace phleet::host
