#include "host/engine/flatten.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "host/engine/flat_arrays.hpp"
#include "host/engine/flatten_crowd.hpp"
#include "host/engine/flatten_plant.hpp"
#include "host/engine/flatten_world.hpp"
#include "host/engine/precision.hpp"
#include "host/engine/tree.hpp"
#include "kernels/interface/flat_model.hpp"

namespace phleet::host {
namespace {

using kernels::FlatModel;
using kernels::max_dimensions;

// Up to about this many distances a body, testing them all beats the tree.
constexpr int most_without_tree = 48;

// Under missions a pair that is far apart in one sample is near in another, so testing all pairs skips none.
int most_without_broad_phase(const Problem& problem) {
  return !problem.senses() ? most_without_tree : problem.has_missions() ? 24 : 32;
}

template <class Real>
void add_states(const Problem& problem, FlatModel<Real>& flat) {
  const int n = flat.model.sizes.n;
  std::vector<Real> weights;
  std::vector<Real> stretches;
  std::vector<Real> nominal;
  std::vector<Real> target_positions;
  const auto origin = origin_of(problem);
  for (const Node& node : problem.nodes) {
    const NodeModel& model = *node.model;
    append(weights, model.state_weights);
    weights.resize(weights.size() + n - model.n);
    append(stretches, model.perturbation_scale);
    stretches.resize(weights.size());
    append(nominal, problem.controller.initial_state);
    for (int r = 0; r < n; ++r) nominal.push_back(static_cast<Real>(r < model.n ? node.start[r] - node.target[r] : 0));
    for (int c = 0; c < max_dimensions; ++c)
      target_positions.push_back(
          static_cast<Real>(c < count_of(model.position) ? node.target[model.position[c]] - origin.at(c) : 0));
  }
  flat.keep(flat.model.state_weights, std::move(weights));
  flat.keep(flat.model.perturbation_scales, std::move(stretches));
  flat.keep(flat.model.nominal, std::move(nominal));
  flat.keep(flat.model.target_positions, std::move(target_positions));
}

int place_in(const std::vector<int>& list, int node) {
  return static_cast<int>(std::ranges::lower_bound(list, node) - list.begin());
}

template <class Real>
void add_links(const Problem& problem, const WeightLayout& layout, FlatModel<Real>& flat) {
  const ControllerSpec& controller = problem.controller;
  const bool has_links = controller.kind == ControllerKind::port_hamiltonian;
  std::vector<int> first_link{0};
  for (int i = 0; i < problem.node_count(); ++i)
    first_link.push_back(first_link[i] + (has_links ? count_of(controller.linked[i]) : 0));
  flat.model.sizes.links = first_link.back();
  flat.keep(flat.model.first_link, std::move(first_link));
  if (!has_links) return;

  const auto reserve = [&](bool wanted, int columns) {
    int& size = flat.model.link_gradient_size;
    return wanted ? std::exchange(size, size + controller.q * columns) : -1;
  };
  const auto trained = [&](const char* local, const char* pairs) {
    return std::array{layout[local].trained, layout[pairs].trained};
  };
  const auto gain = trained("K.local", "K.pairs");
  const auto skew = trained("J.local", "J.pairs");
  // D_e has a part in Rc_ii and Rc_jj too.
  const std::array symmetric{layout["Rc.local"].trained || layout["Rc.pairs"].trained, layout["Rc.pairs"].trained};
  std::vector<kernels::Link> links;
  std::vector<bool> learns_block;
  // A GPU waits for its busiest node, so a pair's block goes to the node that has fewer so far.
  std::vector<int> blocks_of_node(problem.nodes.size());
  for (int i = 0; i < problem.node_count(); ++i) {
    for (const int j : controller.linked[i]) {
      const std::size_t kind = i == j ? 0 : 1;
      kernels::Link link{j, flat.model.first_link[j] + place_in(controller.linked[j], i)};
      const bool learns = j < i ? !learns_block[link.back] : blocks_of_node[i] <= blocks_of_node[j];
      if (j > i) ++blocks_of_node[learns ? i : j];
      link.gain_gradient = reserve(gain[kind], problem.m);
      link.skew_gradient = reserve(skew[kind] && learns, controller.q);
      link.symmetric_gradient = reserve(symmetric[kind] && learns, controller.q);
      links.push_back(link);
      learns_block.push_back(learns);
    }
  }
  flat.keep(flat.model.links, std::move(links));
}

template <class Real>
void add_networks(const Problem& problem, const WeightLayout& layout, FlatModel<Real>& flat) {
  const ControllerSpec& controller = problem.controller;
  kernels::Model<Real>& model = flat.model;
  kernels::Sizes& sizes = model.sizes;
  sizes.q = controller.q;
  sizes.width = controller.output_width();
  sizes.inputs = sizes.widest = controller.inputs;
  sizes.layers = count_of(controller.layers);
  model.anchor = static_cast<Real>(controller.anchor);
  model.readout = layout.layers_size;
  std::vector<kernels::Layer<Real>> layers;
  for (std::size_t l = 0; l < controller.layers.size(); ++l) {
    const Layer& layer = controller.layers[l];
    layers.push_back({layer.in, layer.out, layer.activation, layer.hamiltonian, static_cast<Real>(layer.step),
                      layout.weights_of(l).offset, layout.biases_of(l).offset, sizes.layer_memory});
    sizes.layer_memory += layer.in + layer.out;
    sizes.layer_weights += layer.in * layer.out;
    sizes.widest = std::max(sizes.widest, layer.out);
    model.trains_layers = model.trains_layers || layout.weights_of(l).trained || layout.biases_of(l).trained;
  }
  sizes.layer_memory += sizes.width;
  if (!layers.empty()) model.first_layer = layers[0];
  flat.keep(model.layers, std::move(layers));

  std::vector<int> first_source{0};
  std::vector<kernels::Source> sources;
  for (int i = 0; i < count_of(controller.sources); ++i) {
    for (const int j : controller.sources[i]) sources.push_back({j, place_in(controller.sources[j], i)});
    first_source.push_back(count_of(sources));
  }
  flat.keep(model.first_source, std::move(first_source));
  flat.keep(model.sources, std::move(sources));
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
void add_tree(Topology topology, kernels::Tree& tree, FlatModel<Real>& flat) {
  tree.size = count_of(topology.branches);
  tree.height_count = count_of(topology.heights);
  flat.keep(tree.branches, std::move(topology.branches));
  flat.keep(tree.by_height, std::move(topology.by_height));
  flat.keep(tree.heights, std::move(topology.heights));
}

template <class Real>
void add_bodies(const Problem& problem, bool with_tree, FlatModel<Real>& flat) {
  std::vector<int> bodies;
  std::vector<Journey> journeys;
  for (int i = 0; i < problem.node_count(); ++i) {
    const Node& node = problem.nodes[i];
    if (node.model->position.empty() || !(problem.has_distances() || problem.senses())) continue;
    bodies.push_back(i);
    Journey& journey = journeys.emplace_back();
    for (int c = 0; c < problem.dimensions; ++c) {
      journey[c] = node.start[node.model->position[c]];
      journey[max_dimensions + c] = node.target[node.model->position[c]];
    }
  }
  std::vector<int> order = in_file_order(bodies.size());
  if (with_tree) add_tree(build_tree(journeys, order), flat.model.body_tree, flat);
  std::vector<int> body_of_node(problem.nodes.size(), -1);
  std::vector<int> node_of_body;
  for (const int body : order) {
    body_of_node[bodies[body]] = count_of(node_of_body);
    node_of_body.push_back(bodies[body]);
  }
  flat.model.sizes.bodies = count_of(bodies);
  flat.model.sizes.dimensions = problem.dimensions;
  flat.keep(flat.model.body_of_node, std::move(body_of_node));
  flat.keep(flat.model.node_of_body, std::move(node_of_body));
}

template <class Real>
void add_obstacles(const Problem& problem, bool with_tree, FlatModel<Real>& flat) {
  std::vector<Journey> centers;
  for (const Obstacle& obstacle : problem.obstacles) std::ranges::copy(obstacle.center, centers.emplace_back().begin());
  std::vector<int> order = in_file_order(centers.size());
  Topology topology = with_tree ? build_tree(centers, order) : Topology{};
  const auto origin = origin_of(problem);
  std::vector<kernels::Obstacle<Real>> obstacles;
  std::vector<kernels::Box<Real>> boxes;
  for (const int index : order) {
    kernels::Obstacle<Real> obstacle{
        {}, static_cast<Real>(problem.obstacles[index].radius - problem.safe_distance), index};
    for (int c = 0; c < max_dimensions; ++c) obstacle.center[c] = static_cast<Real>(centers[index][c] - origin.at(c));
    obstacles.push_back(obstacle);
  }
  for (const kernels::Branch& branch : topology.branches) {
    kernels::Box<Real>& box = boxes.emplace_back();
    std::ranges::fill(box.low, kernels::infinity<Real>);
    std::ranges::fill(box.high, -kernels::infinity<Real>);
    for (int o = branch.items.begin; o < branch.items.end; ++o) {
      const Real size = std::max(obstacles[o].inset, Real(0));
      for (int c = 0; c < max_dimensions; ++c) {
        box.low[c] = std::min(box.low[c], obstacles[o].center[c] - size);
        box.high[c] = std::max(box.high[c], obstacles[o].center[c] + size);
      }
    }
  }
  flat.model.sizes.obstacles = count_of(order);
  flat.keep(flat.model.obstacles, std::move(obstacles));
  flat.keep(flat.model.obstacle_boxes, std::move(boxes));
  add_tree(std::move(topology), flat.model.obstacle_tree, flat);
}

template <class Real>
void add_loss(const Problem& problem, FlatModel<Real>& flat) {
  const LossSpec& loss = problem.loss;
  kernels::Model<Real>& model = flat.model;
  model.horizon = problem.steps;
  model.state_weight = static_cast<Real>(loss.state_weight);
  model.control_weight = static_cast<Real>(loss.control_weight);
  model.step_error_weight = static_cast<Real>(loss.step_error_weight);
  model.negligible_cost = static_cast<Real>(problem.negligible_cost());
  model.safe_distance = static_cast<Real>(problem.safe_distance);
  model.arrival = static_cast<Real>(problem.arrival);
  std::vector<kernels::Step<Real>> steps;
  for (int k = 0; k <= problem.steps; ++k) {
    steps.push_back(
        {problem.slice_of(k),
         static_cast<Real>(loss.state_weight * std::pow(loss.discount, (problem.steps - k) * problem.step()))});
  }
  flat.keep(model.steps, std::move(steps));
}

}  // namespace

template <class Real>
FlatModel<Real> flatten(const Problem& problem, BroadPhase broad_phase) {
  const WeightLayout layout(problem);
  FlatModel<Real> flat;
  for (const TermWriter& term : problem.terms) term.write(problem, flat);
  add_plant(problem, flat);
  add_states(problem, flat);
  add_links(problem, layout, flat);
  add_networks(problem, layout, flat);
  add_loss(problem, flat);
  add_world(problem, layout, flat);
  const bool with_tree = problem.has_distances() && broad_phase != BroadPhase::never &&
                         (broad_phase == BroadPhase::always ||
                          problem.bodies + 2 * count_of(problem.obstacles) > most_without_broad_phase(problem));
  if (problem.senses()) add_sensing(problem, layout, flat);
  if (problem.is_crowd()) flat.model.grid = plan_grid<Real>(problem);
  if (!with_tree) flat.model.grid.buckets = 0;
  add_bodies(problem, with_tree && !problem.is_crowd(), flat);
  add_obstacles(problem, with_tree, flat);
  return flat;
}

template FlatModel<float> flatten(const Problem&, BroadPhase);
template FlatModel<double> flatten(const Problem&, BroadPhase);

}  // namespace phleet::host
