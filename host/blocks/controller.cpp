#include "host/blocks/controller.hpp"

namespace phleet::host::tracing {

ControllerBlock::ControllerBlock(const Problem& problem, const WeightLayout& layout, const LinkLayout& link_layout)
    : kind(problem.controller.kind),
      q(problem.controller.q),
      m(problem.m),
      medium(problem.is_sampled() ? Medium::radio : Medium::wire),
      network(Network::of_controller(problem, layout)) {
  const ControllerSpec& spec = problem.controller;
  if (kind == ControllerKind::mlp || spec.inputs > q) sources = Edges(spec.sources);
  if (kind != ControllerKind::port_hamiltonian) return;
  if (spec.anchor != 0) anchor = {spec.anchor};
  readout = by_slice_and_node(layout["readout"], spec.output_width());
  for (int which = 0; which < 2; ++which) {
    const int stride = link_layout.block_size;
    links.at(which) = link_layout.links.part(which == 0);
    structure.at(which) = {abi::Role::links, {}, 0, stride, 0, q * q, link_layout.trains_structure.at(which)};
    gain.at(which) = {abi::Role::links, {}, 0, stride, q * q, q * m, link_layout.trains_gain.at(which)};
  }
  if (!spec.feedthrough.empty()) {
    feedthrough = {abi::Role::links,         abi::Index::node, link_layout.feedthrough, m * m, 0, m * m,
                   layout["F.local"].trained};
  }
}

Values ControllerBlock::energy_gradient(NodeTrace& node, const Values& xi, Value& energy) const {
  const bool is_shared = sources.size() > 0;
  const Values v = is_shared ? node.gather(xi, sources) : xi;
  if (!node.is_idle) energy = dot(node.weights(readout), network(node, v));
  Values g = is_shared ? node.scatter(node.gradient(energy, v), sources) : node.gradient(energy, v);
  if (anchor.empty() || node.is_idle) return g;
  const Value stiffness = node.settings(anchor)[0];
  energy += 0.5 * stiffness * dot(xi, xi);
  return g + stiffness * xi;
}

Values ControllerBlock::message(const EdgeTrace& link, int which) const {
  const Pattern& both = link.node.loop.variant.link_patterns.at(which);
  const auto middle = both.begin() + (both.empty() ? 0 : q * q);
  const Pattern of_gain(middle, both.end());
  const Values g = part_of(link.heard, 0, q);
  const Values y = part_of(link.heard, q, m);
  const LinearMap k = link.matrix(gain.at(which), m, of_gain);
  const Link own{link.matrix(structure.at(which), q, {both.begin(), middle}), k,
                 link.reverse_matrix(gain.at(which), m, of_gain)};
  const Values rate = own.rate(g, y);
  return joined(resized(rate, q), resized(own.feedback(g), m));
}

auto ControllerBlock::respond(NodeTrace& node, const Values& xi, const Values& output) const -> Response {
  if (kind == ControllerKind::none) return {};
  // An idle node takes part in each exchange too, as all kinds must.
  if (kind == ControllerKind::mlp) {
    const Values outputs = node.gather(output, sources, medium);
    return {{}, node.is_idle ? Values{} : network(node, outputs)};
  }

  Value energy;
  const Values g = energy_gradient(node, xi, energy);
  const auto route = [this](int which) {
    return NodeTrace::Route{links.at(which), [this, which](const EdgeTrace& link) { return message(link, which); }};
  };
  const Values heard = node.sum_over(joined(g, output), {route(0), route(1)}, q + m, medium);
  if (node.is_idle) return {};
  const Values rate = part_of(heard, 0, q);
  node.add_energy(energy, dot(g, rate));
  return {rate, -1 * node.matrix(feedthrough, m)(output, part_of(heard, q, m))};
}

}  // namespace phleet::host::tracing
