#include "host/stability/slopes.hpp"

#include <algorithm>

namespace phleet::host::stability {
namespace {

Problem opened(Problem problem) {
  problem.opening = Problem::Opening::for_slopes;
  return problem;
}

// The places of the ports or inputs that exist, among M rows of so many; −1 for the others.
std::vector<int> places_of(const Problem& problem, int row_size, int NodeModel::* count) {
  std::vector<int> places;
  int next = 0;
  for (const Node& node : problem.nodes) {
    for (int c = 0; c < row_size; ++c) places.push_back(c < (*node.model).*count ? next++ : -1);
  }
  return places;
}

}  // namespace

Problem without_limits(Problem problem) {
  std::map<std::shared_ptr<const NodeModel>, std::shared_ptr<NodeModel>> free;
  for (Node& node : problem.nodes) {
    std::shared_ptr<NodeModel>& model = free[node.model];
    if (!model) model = std::make_shared<NodeModel>(*node.model);
    model->input_limit.clear();
    node.model = model;
  }
  problem.has_input_limits = false;
  return problem;
}

// An input on its way moves on by one place in a tick, which is Euler's step of (the one before − itself) / period.
LinearLoop Slopes::loop(int latency_ticks, double period) const {
  const Eigen::Index states = a.rows();
  const Eigen::Index inputs = b.cols();
  const Eigen::Index size = states + latency_ticks * inputs;
  Entries in;
  Entries waiting;
  add_entries(in, identity(states), 0, inputs);
  if (latency_ticks == 0) {
    add_entries(in, b, 0, 0);
  } else {
    add_entries(waiting, b, 0, size - inputs);
  }
  for (Eigen::Index k = states; k < size; ++k) {
    waiting.emplace_back(k, k, -1 / period);
    if (k < states + inputs) in.emplace_back(k, k - states, 1 / period);
    if (k >= states + inputs) waiting.emplace_back(k, k - inputs, 1 / period);
  }
  Entries out;
  add_entries(out, c, 0, 0);
  add_entries(out, identity(states), c.rows(), 0);
  const auto closed = [&, into = sparse_of(size, inputs + states, in), from = sparse_of(c.rows() + states, size, out)](
                          const Sparse& part) { return product(into, product(part, from)); };
  Entries flowing;
  add_entries(flowing, a, 0, 0);
  return {sparse_of(size, size, flowing), sum(closed(own), sparse_of(size, size, waiting)), closed(heard)};
}

Linearizer::Linearizer(const Problem& source, const Weights& weights, const Options& options)
    : whole(source, weights, options), open(opened(source), weights, options) {}

Slopes Linearizer::slopes_at(const Snapshot& at) const {
  const Problem& problem = open.problem();
  const int states = problem.first_opened();
  const int first_input = states + problem.node_count() * problem.m;
  std::vector<double> z = at.state;
  z.resize(first_input);
  z.insert(z.end(), at.input.begin(), at.input.end());
  const std::vector<double> rates = open.at(z).rate;
  std::copy(rates.begin() + states, rates.begin() + first_input, z.begin() + states);

  const std::vector<int> port_at = places_of(problem, problem.m, &NodeModel::outputs);
  const std::vector<int> input_at = places_of(problem, problem.r, &NodeModel::inputs);
  const auto ports = std::ssize(port_at) - std::ranges::count(port_at, -1);
  const auto inputs = std::ssize(input_at) - std::ranges::count(input_at, -1);
  const auto is_plants = [&](int k) { return k < problem.states || (k >= problem.first_lag() && k < states); };
  const std::vector<int> node_of = nodes_of_states(problem);
  Entries a;
  Entries b;
  Entries c;
  Entries own;
  Entries heard;
  for_each_entry(open.jacobian(z), [&](int r, int column, double slope) {
    const auto place_of = [&](int k) {
      return k < states ? k : k < first_input ? port_at[k - states] : input_at[k - first_input];
    };
    const int row = place_of(r);
    const int from = place_of(column);
    if (row < 0 || from < 0) return;
    if (is_plants(r)) {
      (column < states ? a : b).emplace_back(row, from, slope);
    } else if (r >= states && r < first_input) {
      c.emplace_back(row, from, slope);
    } else {
      // What a body senses is not late.
      (node_of[r] == node_of[column] || is_plants(column) ? own : heard)
          .emplace_back(r < states ? inputs + row : row, column < states ? ports + from : from, slope);
    }
  });
  return {sparse_of(states, states, a), sparse_of(states, inputs, b), sparse_of(ports, states, c),
          sparse_of(inputs + states, ports + states, own), sparse_of(inputs + states, ports + states, heard)};
}

}  // namespace phleet::host::stability
