#include "host/stability/slopes.hpp"

#include <algorithm>

#include "host/problem/local.hpp"
#include "host/problem/ticking.hpp"

namespace phleet::host::stability {
namespace {

// A limit acts on the sum of the controller's input and the sensed one, so the parts are taken without it.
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

// The tensors that a part of the problem has.
Weights weights_of_part(const Problem& whole, const Weights& weights, const Problem& part) {
  const WeightLayout from(whole);
  Weights own;
  for (const TensorPlace& place : WeightLayout(part).tensors)
    std::ranges::copy(from[place.name].in(weights.values), std::back_inserter(own.values));
  return own;
}

std::vector<double> state_of(const Node& node, const std::vector<double>& z) {
  return {z.begin() + node.first_state, z.begin() + node.first_state + node.model->n};
}

// ∂(Gᵀ u)/∂x, by central differences. Only expressions have one.
void add_port_slopes(const Node& node, std::vector<double> x, const double* u, const double* sizes, Entries& to) {
  for (int c = 0; c < node.model->n; ++c) {
    const double middle = x[c];
    const double nudge = 1e-5 * (sizes != nullptr && std::isnormal(sizes[c]) ? sizes[c] : 1) + 1e-12 * std::abs(middle);
    x[c] = middle + nudge;
    const Matrix above = values_at(node, x).ports;
    x[c] = middle - nudge;
    const Matrix below = values_at(node, x).ports;
    x[c] = middle;
    for (int port = 0; port < above.rows; ++port) {
      for (int r = 0; r < above.columns && u[port] != 0; ++r) {
        to.emplace_back(node.first_state + r, node.first_state + c,
                        u[port] * (above(port, r) - below(port, r)) / (2 * nudge));
      }
    }
  }
}

}  // namespace

LinearLoop Slopes::loop() const {
  const Sparse in = beside_identity(b, controller_states());
  const Sparse out = beside_identity(c, controller_states());
  const auto padded = [&](const Sparse& part) {
    Entries entries;
    add_entries(entries, part, 0, 0);
    return sparse_of(in.rows(), in.rows(), entries);
  };
  return {padded(a), sum(padded(product(b, sensed)), product(in, product(own, out))),
          sum(padded({}), product(in, product(heard, out)))};
}

Linearizer::Linearizer(const Problem& source, const Weights& weights, const Options& options)
    : problem(source), whole(source, weights, options), plant(without_controller(source), {}, options) {
  if (problem.controller.kind != ControllerKind::none) {
    const Problem part = without_limits(with_outputs_as_states(problem));
    metered.emplace(part, weights_of_part(problem, weights, part), options);
  }
  if (problem.senses()) {
    Problem part = without_limits(without_controller(problem));
    part.sensing = problem.sensing;
    sensing.emplace(part, weights_of_part(problem, weights, part), options);
  }
}

Slopes Linearizer::slopes_at(const std::vector<double>& z, const std::vector<double>& inputs) const {
  std::vector<bool> is_free;
  for (const Node& node : problem.nodes) {
    for (int port = 0; port < node.model->ports.rows; ++port)
      is_free.push_back(std::abs(inputs[is_free.size()]) < node.model->limit_of(port));
  }
  const std::vector<double> x(z.begin(), z.begin() + problem.states);
  Slopes slopes;
  slopes.a = plant.jacobian(x);
  const Sparse forces = sensing ? sum(sensing->jacobian(x), slopes.a, -1) : Sparse(problem.states, problem.states);
  add_plant(x, inputs, slopes);
  add_controller(z, is_free, slopes);
  // A point mass's ports are its momenta, so that Bᵀ B = I.
  slopes.sensed = product(slopes.b.transpose(), forces);
  slopes.sensed.prune([&](auto port, auto, double) { return is_free[port]; });
  return slopes;
}

void Linearizer::add_plant(const std::vector<double>& x, const std::vector<double>& inputs, Slopes& slopes) const {
  Entries a;
  Entries b;
  Entries c;
  int first_port = 0;
  for (const Node& node : problem.nodes) {
    if (node.model->ports.rows == 0) continue;
    const std::vector<double> own = state_of(node, x);
    const Matrix ports = values_at(node, own).ports;
    const Matrix outputs = output_slopes_at(node, own);
    for (int port = 0; port < ports.rows; ++port) {
      for (int r = 0; r < ports.columns; ++r) {
        b.emplace_back(node.first_state + r, first_port + port, ports(port, r));
        c.emplace_back(first_port + port, node.first_state + r, outputs(port, r));
      }
    }
    if (node.model->form) {
      add_port_slopes(node, own, &inputs[first_port],
                      problem.state_sizes.empty() ? nullptr : &problem.state_sizes[node.first_state], a);
    }
    first_port += ports.rows;
  }
  slopes.a = sum(slopes.a, sparse_of(problem.states, problem.states, a));
  slopes.b = sparse_of(problem.states, first_port, b);
  slopes.c = sparse_of(first_port, problem.states, c);
}

void Linearizer::add_controller(const std::vector<double>& z, const std::vector<bool>& is_free, Slopes& slopes) const {
  const int ports = static_cast<int>(is_free.size());
  const int size = ports + problem.closed_loop_states() - problem.states;
  Entries own;
  Entries heard;
  if (metered) {
    std::vector<double> measured;
    std::vector<int> place;  // in (y, ξ); −1 for the idle state of a node without ports
    int next = 0;
    for (const Node& node : problem.nodes) {
      if (node.model->ports.rows == 0) {
        measured.push_back(0);
        place.push_back(-1);
        continue;
      }
      const LocalValues at = values_at(node, state_of(node, z));
      for (int port = 0; port < at.ports.rows; ++port) {
        double& y = measured.emplace_back();
        for (int r = 0; r < at.ports.columns; ++r) y += at.ports(port, r) * at.gradient[r];
        place.push_back(next++);
      }
    }
    measured.insert(measured.end(), z.begin() + problem.states, z.end());
    while (next < size) place.push_back(next++);
    const std::vector<int> node_of = nodes_of_states(metered->problem());
    for_each_entry(metered->jacobian(measured), [&](int r, int c, double slope) {
      if (place[r] < 0 || place[c] < 0 || (place[r] < ports && !is_free[place[r]])) return;
      (node_of[r] == node_of[c] ? own : heard).emplace_back(place[r], place[c], slope);
    });
  }
  slopes.own = sparse_of(size, size, own);
  slopes.heard = sparse_of(size, size, heard);
}

}  // namespace phleet::host::stability
