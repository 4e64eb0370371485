#include "host/stability/jacobian.hpp"

#include <algorithm>

namespace phleet::host::stability {
namespace {

// The adjoint of one Euler step is λ + h (∂f/∂z)ᵀ λ. With this h, taking λ away again loses no digit.
constexpr double long_step = 0x1p100;

// Two bodies read each other if they are within range.
void add_sensed(const Problem& problem, const std::vector<double>& z, Neighbourhoods& reads) {
  const auto place = [&](int i, int axis) {
    return z[problem.nodes[i].first_state + problem.nodes[i].model->position[axis]];
  };
  std::vector<int> bodies;
  for (int i = 0; i < problem.node_count(); ++i) {
    if (!problem.nodes[i].model->position.empty()) bodies.push_back(i);
  }
  std::ranges::sort(bodies, {}, [&](int i) { return place(i, 0); });
  const double range = 1.001 * problem.sensing.range;
  for (auto a = bodies.begin(); a != bodies.end(); ++a) {
    for (auto b = a + 1; b != bodies.end() && place(*b, 0) - place(*a, 0) <= range; ++b) {
      double distance = 0;
      for (int axis = 0; axis < problem.dimensions; ++axis)
        distance = std::hypot(distance, place(*a, axis) - place(*b, axis));
      if (distance > range) continue;
      reads[*a].push_back(*b);
      reads[*b].push_back(*a);
    }
  }
}

void drop_repeats(std::vector<int>& list) {
  std::ranges::sort(list);
  list.erase(std::unique(list.begin(), list.end()), list.end());
}

// For each node, those whose states its rates can depend on. The relation is symmetric.
Neighbourhoods nodes_read(const Problem& problem, const std::vector<double>& z) {
  const ControllerSpec& controller = problem.controller;
  Neighbourhoods reads = controller.linked;
  reads.resize(problem.nodes.size());
  for (int i = 0; i < problem.node_count(); ++i) {
    // g_j depends on each ξ that shares a network with ξ_j.
    for (int round = 0; round < 2 && controller.q > 0 && controller.energy_hops > 0; ++round) {
      std::vector<int> further;
      for (const int j : reads[i])
        further.insert(further.end(), controller.sources[j].begin(), controller.sources[j].end());
      drop_repeats(reads[i] = std::move(further));
    }
    reads[i].push_back(i);
  }
  for (const Coupling& coupling : problem.couplings) {
    reads[coupling.nodes[0]].push_back(coupling.nodes[1]);
    reads[coupling.nodes[1]].push_back(coupling.nodes[0]);
  }
  if (problem.senses()) add_sensed(problem, z, reads);
  // A velocity that is sensed may be an output that reads an inflow, and so reach one connection further.
  const Neighbourhoods near = problem.senses() && !problem.connections.empty() ? reads : Neighbourhoods(reads.size());
  const auto join = [&](int i, int j) {
    reads[i].push_back(j);
    reads[j].push_back(i);
  };
  for (const Connection& connection : problem.connections) {
    const auto [i, j] = connection.nodes;
    join(i, j);
    for (const int k : near[i]) join(k, j);
    for (const int k : near[j]) join(k, i);
  }
  std::ranges::for_each(reads, drop_repeats);
  return reads;
}

// Groups of nodes of which no two read the same node, so that one adjoint gives a row of each.
Neighbourhoods colour_groups(const Neighbourhoods& reads) {
  Neighbourhoods groups;
  std::vector<int> colour(reads.size(), -1);
  std::vector<int> barred_for(reads.size() + 1, -1);
  for (int i = 0; i < std::ssize(reads); ++i) {
    for (const int j : reads[i]) {
      for (const int rival : reads[j]) barred_for[colour[rival] + 1] = i;
    }
    colour[i] = 0;
    while (barred_for[colour[i] + 1] == i) ++colour[i];
    if (colour[i] == std::ssize(groups)) groups.emplace_back();
    groups[colour[i]].push_back(i);
  }
  return groups;
}

}  // namespace

std::vector<int> nodes_of_states(const Problem& problem) {
  std::vector<int> nodes;
  for (int i = 0; i < problem.node_count(); ++i) nodes.insert(nodes.end(), problem.nodes[i].model->n, i);
  for (int i = 0; i < problem.node_count(); ++i) nodes.insert(nodes.end(), problem.controller.q, i);
  nodes.resize(problem.closed_loop_states());
  problem.for_each_inner_state([&](int index, int node, int) { nodes[index] = node; });
  return nodes;
}

Field::Field(Problem problem, const Weights& weights, const Options& options) : frozen(std::move(problem)) {
  frozen.slice_of_step.assign(2, frozen.controller.slices - 1);
  frozen.duration = long_step;
  frozen.steps = 1;
  frozen.tail = 0;
  frozen.sampling = {};
  engine = make_engine(frozen, weights, options,
                       {.broad_phase = frozen.senses() ? BroadPhase::automatic : BroadPhase::never});
}

Sparse Field::jacobian(const std::vector<double>& z) const {
  const Neighbourhoods reads = nodes_read(frozen, z);
  Neighbourhoods states(frozen.nodes.size());
  int next = 0;
  for (const int node : nodes_of_states(frozen)) states[node].push_back(next++);

  // Each adjoint takes the r-th row of every node of a group.
  Neighbourhoods rows;
  for (const std::vector<int>& group : colour_groups(reads)) {
    const std::size_t first = rows.size();
    for (const int i : group) {
      rows.resize(std::max(rows.size(), first + states[i].size()));
      for (std::size_t r = 0; r < states[i].size(); ++r) rows[first + r].push_back(states[i][r]);
    }
  }
  const std::vector<int> node_of = nodes_of_states(frozen);
  Entries entries;
  engine->pull_back({z}, {{Integrator::euler, 1}, 1}, rows, [&](std::int64_t k, const std::vector<double>& pulled) {
    for (const int row : rows[k]) {
      for (const int j : reads[node_of[row]]) {
        for (const int column : states[j]) {
          const double slope = (pulled[column] - (column == row ? 1 : 0)) / long_step;
          if (slope != 0) entries.emplace_back(row, column, slope);
        }
      }
    }
  });
  return sparse_of(next, next, entries);
}

}  // namespace phleet::host::stability
