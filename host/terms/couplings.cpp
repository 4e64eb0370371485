// plant.couplings
#include <fmt/format.h>

#include "host/problem/sections.hpp"
#include "host/terms/terms.hpp"

namespace phleet::host {
namespace {

template <class Real>
void write(const Problem& problem, kernels::FlatModel<Real>& flat) {
  using Entry = typename kernels::Couplings<Real>::Entry;
  std::vector<std::vector<Entry>> of_node(problem.nodes.size());
  std::vector<Real> blocks;
  for (const auto& [nodes, block] : problem.couplings) {
    of_node[nodes[0]].push_back({nodes[1], std::ssize(blocks)});
    for (const double value : block.entries) blocks.push_back(static_cast<Real>(value));
    of_node[nodes[1]].push_back({nodes[0], std::ssize(blocks)});
    for (int c = 0; c < block.columns; ++c) {
      for (int r = 0; r < block.rows; ++r) blocks.push_back(static_cast<Real>(-block(r, c)));
    }
  }
  std::vector<int> first_entry{0};
  std::vector<Entry> entries;
  for (const std::vector<Entry>& own : of_node) {
    entries.insert(entries.end(), own.begin(), own.end());
    first_entry.push_back(static_cast<int>(entries.size()));
  }
  auto& term = use_term<kernels::Couplings>(flat);
  flat.keep(term.first_entry, std::move(first_entry));
  flat.keep(term.entries, std::move(entries));
  flat.keep(term.blocks, std::move(blocks));
}

void read(const Value& root, Problem& problem) {
  const Value couplings = root["plant"]["couplings"];
  for (std::size_t c = 0; c < couplings.size(); ++c) {
    const Value entry = couplings.at(c).with_keys({"nodes", "block"});
    const Pair pair = read_pair(entry["nodes"], problem.node_count());
    const int rows = problem.nodes[pair[0]].model->n;
    const int columns = problem.nodes[pair[1]].model->n;
    if (!entry["block"])
      entry["block"].fail(fmt::format("is required and missing. Add it, as a {}×{} matrix", rows, columns));
    const std::string why = fmt::format("node {} has {} states and node {} has {}", pair[0], rows, pair[1], columns);
    problem.couplings.push_back({pair, entry["block"].matrix(rows, columns, why)});
  }
  if (!problem.couplings.empty()) problem.terms.emplace_back([](const Problem& all, auto& flat) { write(all, flat); });
}

}  // namespace

template <>
TermReader reader_of<kernels::Couplings>() {
  return {.keys = {"plant.couplings"}, .read = read, .keeps_guarantee = true};
}

}  // namespace phleet::host
