// plant.couplings
#include <fmt/format.h>

#include <algorithm>

#include "host/problem/names.hpp"
#include "host/problem/sections.hpp"

namespace phleet::host {

std::vector<Pair> read_pairs(const Value& entry, const Problem& problem) {
  const Names ways{"nodes", "pairs", "path", "ring"};
  if (std::ranges::count_if(ways, [&](const std::string& way) { return static_cast<bool>(entry[way]); }) != 1)
    entry.fail("needs exactly one of `nodes`, `pairs`, `path` and `ring`, as in nodes = [0, 1]");
  if (entry["nodes"]) return {read_pair(entry["nodes"], problem)};
  std::vector<Pair> pairs;
  for (std::size_t k = 0; k < entry["pairs"].size(); ++k) pairs.push_back(read_pair(entry["pairs"].at(k), problem));
  if (entry["pairs"]) return pairs;
  const auto [first, last] = read_pair(entry[entry["path"] ? "path" : "ring"], problem);
  const int step = first < last ? 1 : -1;
  for (int i = first; i != last; i += step) pairs.push_back({i, i + step});
  if (entry["ring"]) pairs.push_back({last, first});
  return pairs;
}

void read_couplings(const Value& root, Problem& problem) {
  const Value couplings = root["plant"]["couplings"];
  std::int64_t numbers = 0;
  for (std::size_t c = 0; c < couplings.size(); ++c) {
    const Value entry = couplings.at(c).with_keys({"nodes", "pairs", "path", "ring", "block"});
    Matrix block;
    for (const Pair& pair : read_pairs(entry, problem)) {
      for (const int end : pair) {
        if (problem.nodes[end].model->has_dynamics())
          entry.fail(fmt::format("joins {}, which has `dynamics` and so no energy. Use a connection instead",
                                 node_text(problem, end)));
      }
      const int rows = problem.nodes[pair[0]].model->n;
      const int columns = problem.nodes[pair[1]].model->n;
      if (!entry["block"])
        entry["block"].fail(fmt::format("is required and missing. Add it, as a {}×{} matrix", rows, columns));
      if (block.rows != rows || block.columns != columns) {
        block = entry["block"].matrix(rows, columns,
                                      fmt::format("{} has {} states and {} has {}", node_text(problem, pair[0]), rows,
                                                  node_text(problem, pair[1]), columns));
      }
      numbers += std::int64_t{rows} * columns;
      if (numbers > limits::problem_values)
        entry.fail(
            fmt::format("makes more than the limit of {} numbers in all couplings. Use fewer", limits::problem_values));
      problem.couplings.push_back({pair, block, c});
    }
  }
}

}  // namespace phleet::host
