#include "host/engine/flatten.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "host/engine/tree.hpp"
#include "kernels/numerics/activation.hpp"

namespace phleet::host {
namespace {

using kernels::FlatModel;
using kernels::max_dimensions;

// Up to about this many distances a body, testing them all beats the tree.
constexpr int most_without_tree = 48;

template <class List>
int count_of(const List& list) {
  return static_cast<int>(list.size());
}

template <class Real>
std::int64_t append(std::vector<Real>& to, const std::vector<double>& values) {
  const std::int64_t offset = std::ssize(to);
  for (const double value : values) to.push_back(static_cast<Real>(value));
  return offset;
}

// Q's diagonal and then the damping, if the node is a point mass however it was written; else nothing.
std::vector<double> point_mass_diagonals(const NodeModel& model, int d) {
  if (model.n != 2 * d || d > max_dimensions || !model.ridges.empty()) return {};
  std::array<std::vector<double>, 3> parts;
  for (int c = 0; c < d; ++c) {
    parts[0].push_back(model.quadratic(c, c));
    parts[1].push_back(model.quadratic(d + c, d + c));
    parts[2].push_back(model.dissipation(c, c));
  }
  NodeModel mass;
  make_point_mass(mass, parts[0], parts[1], parts[2]);
  if (mass.interconnection != model.interconnection || mass.dissipation != model.dissipation ||
      mass.ports != model.ports || mass.quadratic != model.quadratic || mass.position != model.position) {
    return {};
  }
  std::vector<double> all;
  for (const std::vector<double>& part : parts) append(all, part);
  return all;
}

template <class Real>
kernels::Node add_model(const NodeModel& model, int ports, FlatModel<Real>& flat) {
  kernels::Node node;
  node.n = model.n;
  std::ranges::copy(model.position, node.position);
  node.matrices = append(flat.constants, model.quadratic.entries);
  std::vector<double> structure = model.interconnection.entries;
  std::ranges::transform(structure, model.dissipation.entries, structure.begin(), std::minus{});
  append(flat.constants, structure);
  append(flat.constants, model.ports.entries);
  flat.constants.resize(flat.constants.size() + static_cast<std::size_t>(ports - model.ports.rows) * model.n);
  node.ridges.begin = count_of(flat.ridges);
  for (const Ridge& ridge : model.ridges) {
    const auto at_offset = kernels::ridge_curve(ridge.shape, ridge.offset);
    flat.ridges.push_back({ridge.shape, append(flat.constants, ridge.direction), static_cast<Real>(ridge.gain),
                           static_cast<Real>(ridge.offset), static_cast<Real>(at_offset.value),
                           static_cast<Real>(at_offset.slope)});
  }
  node.ridges.end = count_of(flat.ridges);
  return node;
}

template <class Real>
void add_couplings(const Problem& problem, FlatModel<Real>& flat) {
  std::vector<std::vector<kernels::Coupling>> of_node(problem.nodes.size());
  for (const auto& [nodes, block] : problem.couplings) {
    Matrix reaction(block.columns, block.rows);
    for (int r = 0; r < block.rows; ++r) {
      for (int c = 0; c < block.columns; ++c) reaction(c, r) = -block(r, c);
    }
    of_node[nodes[0]].push_back({nodes[1], append(flat.constants, block.entries)});
    of_node[nodes[1]].push_back({nodes[0], append(flat.constants, reaction.entries)});
  }
  for (std::size_t i = 0; i < of_node.size(); ++i) {
    flat.nodes[i].couplings = {count_of(flat.couplings), count_of(flat.couplings) + count_of(of_node[i])};
    flat.couplings.insert(flat.couplings.end(), of_node[i].begin(), of_node[i].end());
  }
}

template <class Real>
void add_plant(const Problem& problem, FlatModel<Real>& flat) {
  kernels::Sizes& sizes = flat.scalars.sizes;
  sizes.nodes = problem.node_count();
  sizes.m = problem.m;
  sizes.mechanical = problem.couplings.empty();
  for (const Node& node : problem.nodes) sizes.n = std::max(sizes.n, node.model->n);

  std::map<const NodeModel*, std::pair<kernels::Node, std::vector<double>>> known;
  for (const Node& node : problem.nodes) {
    const NodeModel& model = *node.model;
    const auto [entry, is_new] = known.try_emplace(&model);
    if (is_new) entry->second = {add_model(model, problem.m, flat), point_mass_diagonals(model, problem.m)};
    const auto& [flat_node, diagonals] = entry->second;
    flat.nodes.push_back(flat_node);
    append(flat.diagonals, diagonals);
    sizes.mechanical = sizes.mechanical && !diagonals.empty();

    append(flat.state_weights, model.state_weights);
    append(flat.nominal, problem.controller.initial_state);
    for (int r = 0; r < model.n; ++r) flat.nominal.push_back(static_cast<Real>(node.start[r] - node.target[r]));
    flat.state_weights.resize(flat.nodes.size() * sizes.n);
    flat.nominal.resize(flat.nodes.size() * (sizes.n + problem.controller.q));
    for (int c = 0; c < max_dimensions; ++c) {
      flat.target_positions.push_back(
          static_cast<Real>(c < count_of(model.position) ? node.target[model.position[c]] : 0));
    }
  }
  add_couplings(problem, flat);
}

int place_in(const std::vector<int>& list, int node) {
  return static_cast<int>(std::ranges::lower_bound(list, node) - list.begin());
}

template <class Real>
void add_links(const Problem& problem, const WeightLayout& layout, FlatModel<Real>& flat) {
  const ControllerSpec& controller = problem.controller;
  flat.first_link.assign(problem.nodes.size() + 1, 0);
  if (controller.kind != ControllerKind::port_hamiltonian) return;
  for (int i = 0; i < problem.node_count(); ++i)
    flat.first_link[i + 1] = flat.first_link[i] + count_of(controller.linked[i]);

  const auto reserve = [&](bool wanted, int columns) {
    int& size = flat.scalars.link_gradient_size;
    return wanted ? std::exchange(size, size + controller.q * columns) : -1;
  };
  const auto trained = [&](const char* local, const char* pairs) {
    return std::array{layout[local].trained, layout[pairs].trained};
  };
  const auto gain = trained("K.local", "K.pairs");
  const auto skew = trained("J.local", "J.pairs");
  // D_e has a part in Rc_ii and Rc_jj too.
  const std::array symmetric{layout["Rc.local"].trained || layout["Rc.pairs"].trained, layout["Rc.pairs"].trained};
  for (int i = 0; i < problem.node_count(); ++i) {
    for (const int j : controller.linked[i]) {
      const std::size_t kind = i == j ? 0 : 1;
      kernels::Link link{j, flat.first_link[j] + place_in(controller.linked[j], i)};
      link.gain_gradient = reserve(gain[kind], problem.m);
      link.skew_gradient = reserve(skew[kind] && i <= j, controller.q);
      link.symmetric_gradient = reserve(symmetric[kind] && i <= j, controller.q);
      flat.links.push_back(link);
    }
  }
}

template <class Real>
void add_networks(const Problem& problem, const WeightLayout& layout, FlatModel<Real>& flat) {
  const ControllerSpec& controller = problem.controller;
  kernels::Model<Real>& model = flat.scalars;
  kernels::Sizes& sizes = model.sizes;
  sizes.q = controller.q;
  sizes.width = controller.output_width();
  sizes.inputs = sizes.widest = controller.inputs;
  sizes.layers = count_of(controller.layers);
  model.anchor = static_cast<Real>(controller.anchor);
  model.readout = layout.layers_size;
  for (std::size_t l = 0; l < controller.layers.size(); ++l) {
    const Layer& layer = controller.layers[l];
    flat.layers.push_back({layer.in, layer.out, layer.activation, layer.hamiltonian, static_cast<Real>(layer.step),
                           layout.weights_of(l).offset, layout.biases_of(l).offset, sizes.layer_memory});
    sizes.layer_memory += layer.in + layer.out;
    sizes.widest = std::max(sizes.widest, layer.out);
    model.trains_layers = model.trains_layers || layout.weights_of(l).trained || layout.biases_of(l).trained;
  }
  sizes.layer_memory += sizes.width;

  flat.first_source = {0};
  for (int i = 0; i < count_of(controller.sources); ++i) {
    for (const int j : controller.sources[i]) flat.sources.push_back({j, place_in(controller.sources[j], i)});
    flat.first_source.push_back(count_of(flat.sources));
  }
  if (controller.kind == ControllerKind::mlp) sizes.law = kernels::Law::mlp;
  if (controller.kind == ControllerKind::port_hamiltonian) {
    const bool shallow = sizes.layers == 1 && controller.layers[0].activation == kernels::Activation::logcosh &&
                         controller.inputs == controller.q;
    sizes.law = shallow ? kernels::Law::shallow_energy : kernels::Law::deep_energy;
    model.trains_readout = layout["readout"].trained;
  }
}

std::vector<int> in_file_order(std::size_t count) {
  std::vector<int> order(count);
  std::iota(order.begin(), order.end(), 0);
  return order;
}

template <class Real>
void add_bodies(const Problem& problem, bool with_tree, FlatModel<Real>& flat) {
  std::vector<int> bodies;
  std::vector<Journey> journeys;
  for (int i = 0; i < problem.node_count(); ++i) {
    const Node& node = problem.nodes[i];
    if (node.model->position.empty()) continue;
    bodies.push_back(i);
    Journey& journey = journeys.emplace_back();
    for (int c = 0; c < problem.dimensions; ++c) {
      journey[c] = node.start[node.model->position[c]];
      journey[max_dimensions + c] = node.target[node.model->position[c]];
    }
  }
  std::vector<int> order = in_file_order(bodies.size());
  if (with_tree) flat.body_tree = build_tree(journeys, order);
  for (const int body : order) {
    flat.body_of_node[bodies[body]] = count_of(flat.node_of_body);
    flat.node_of_body.push_back(bodies[body]);
  }
  flat.scalars.sizes.bodies = count_of(bodies);
}

template <class Real>
void add_obstacles(const Problem& problem, bool with_tree, FlatModel<Real>& flat) {
  std::vector<Journey> centers;
  for (const Obstacle& obstacle : problem.obstacles) std::ranges::copy(obstacle.center, centers.emplace_back().begin());
  std::vector<int> order = in_file_order(centers.size());
  if (with_tree) flat.obstacle_tree = build_tree(centers, order);
  for (const int index : order) {
    kernels::Obstacle<Real> obstacle{
        {}, static_cast<Real>(problem.obstacles[index].radius - problem.safe_distance), index};
    for (int c = 0; c < max_dimensions; ++c) obstacle.center[c] = static_cast<Real>(centers[index][c]);
    flat.obstacles.push_back(obstacle);
  }
  for (const kernels::Branch& branch : flat.obstacle_tree.branches) {
    kernels::Box<Real>& box = flat.obstacle_boxes.emplace_back();
    std::ranges::fill(box.low, kernels::infinity<Real>);
    std::ranges::fill(box.high, -kernels::infinity<Real>);
    for (int o = branch.items.begin; o < branch.items.end; ++o) {
      const Real size = std::max(flat.obstacles[o].inset, Real(0));
      for (int c = 0; c < max_dimensions; ++c) {
        box.low[c] = std::min(box.low[c], flat.obstacles[o].center[c] - size);
        box.high[c] = std::max(box.high[c], flat.obstacles[o].center[c] + size);
      }
    }
  }
  flat.scalars.sizes.obstacles = count_of(order);
}

template <class Real>
void add_loss(const Problem& problem, FlatModel<Real>& flat) {
  const LossSpec& loss = problem.loss;
  kernels::Model<Real>& model = flat.scalars;
  model.horizon = problem.steps;
  model.state_weight = static_cast<Real>(loss.state_weight);
  model.control_weight = static_cast<Real>(loss.control_weight);
  model.step_error_weight = static_cast<Real>(loss.step_error_weight);
  model.penalty = loss.penalty;
  model.reach = static_cast<Real>(loss.reach);
  model.epsilon = static_cast<Real>(loss.epsilon);
  model.safe_distance = static_cast<Real>(problem.safe_distance);
  const std::int64_t slices = problem.controller.slices;
  for (int k = 0; k <= problem.steps; ++k) {
    flat.steps.push_back(
        {static_cast<int>(std::min(k * slices / problem.steps, slices - 1)),
         static_cast<Real>(loss.state_weight * std::pow(loss.discount, (problem.steps - k) * problem.step()))});
  }
}

}  // namespace

template <class Real>
FlatModel<Real> flatten(const Problem& problem, BroadPhase broad_phase) {
  const WeightLayout layout(problem);
  FlatModel<Real> flat;
  add_plant(problem, flat);
  add_links(problem, layout, flat);
  add_networks(problem, layout, flat);
  add_loss(problem, flat);
  flat.body_of_node.assign(problem.nodes.size(), -1);
  if (problem.has_distances()) {
    const bool with_tree =
        broad_phase == BroadPhase::always ||
        (broad_phase == BroadPhase::automatic && problem.bodies + 2 * count_of(problem.obstacles) > most_without_tree);
    add_bodies(problem, with_tree, flat);
    add_obstacles(problem, with_tree, flat);
  }
  return flat;
}

template FlatModel<float> flatten(const Problem&, BroadPhase);
template FlatModel<double> flatten(const Problem&, BroadPhase);

}  // namespace phleet::host
