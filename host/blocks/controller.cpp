#include "host/blocks/controller.hpp"

#include <algorithm>
#include <numbers>

#include "host/weights/weights.hpp"

namespace phleet::host::tracing {
namespace {

// For each node, itself included, and rising.
abi::EdgeSet edges_to(const Neighbourhoods& neighbours) {
  abi::EdgeSet set{{0}, {}, {}};
  for (const std::vector<int>& own : neighbours) {
    set.far_node.insert(set.far_node.end(), own.begin(), own.end());
    set.first.push_back(static_cast<int>(set.far_node.size()));
  }
  for (int i = 0; i < std::ssize(neighbours); ++i) {
    for (const int j : neighbours[i])
      set.reverse.push_back(set.first[j] +
                            static_cast<int>(std::ranges::lower_bound(neighbours[j], i) - neighbours[j].begin()));
  }
  return set;
}

Value activated(kernels::Activation activation, const Value& s) {
  switch (activation) {
    case kernels::Activation::logcosh:
      return apply(Operation::logcosh, s);
    case kernels::Activation::tanh:
      return apply(Operation::tanh, s);
    case kernels::Activation::softplus:  // log(1 + eˢ), in a form that cannot overflow
      return 0.5 * s + apply(Operation::logcosh, 0.5 * s) + std::numbers::ln2;
    case kernels::Activation::square:
      return 0.5 * (s * s);
    case kernels::Activation::linear:
      break;
  }
  return s;
}

// [[0, −I], [I, 0]] x
Values turned(const Values& x) {
  const int half = static_cast<int>(x.size()) / 2;
  return joined(-1 * part_of(x, half, half), part_of(x, 0, half));
}

}  // namespace

ControllerBlock::ControllerBlock(const Problem& problem)
    : q(problem.controller.q),
      m(problem.m),
      anchor(problem.controller.anchor),
      links{edges_to(problem.controller.linked), 0, {}} {
  const WeightLayout layout(problem);
  const auto trains = [&](auto... names) { return (layout[names].trained || ...); };
  const auto by_slice = [&](const TensorPlace& tensor, int size) {
    return Table{
        {abi::Storage::network, tensor.offset, size, std::int64_t{problem.node_count()} * size}, size, tensor.trained};
  };
  for (const Layer& layer : problem.controller.layers) {
    layers.push_back({layer, by_slice(layout.weights_of(layers.size()), layer.out * layer.in),
                      by_slice(layout.biases_of(layers.size()), layer.out)});
  }
  readout = by_slice(layout["readout"], problem.controller.output_width());

  const int of_link = q * (q + m);
  structure = {{abi::Storage::links, 0, of_link}, q * q, trains("J.local", "J.pairs", "Rc.local", "Rc.pairs")};
  gain = {{abi::Storage::links, structure.size, of_link}, q * m, trains("K.local", "K.pairs")};
  if (!problem.controller.feedthrough.empty())
    feedthrough = {{abi::Storage::links, std::ssize(links.set.far_node) * of_link, m * m}, m * m, trains("F.local")};
}

Value ControllerBlock::energy(NodeTrace& node, const Values& xi) const {
  Values v = xi;
  for (const auto& [layer, weights, biases] : layers) {
    const ValueRows w = in_rows(node.weights(weights), layer.in);
    Values s = plus_product(node.weights(biases), w, v);
    for (Value& entry : s) entry = activated(layer.hamiltonian ? kernels::Activation::tanh : layer.activation, entry);
    v = layer.hamiltonian ? v + layer.step * turned(transposed(w) * s) : s;
  }
  const Value network = dot(node.weights(readout), v);
  if (anchor == 0) return network;
  return network + 0.5 * node.number([value = anchor](const NodeModel&) { return value; }) * dot(xi, xi);
}

Values ControllerBlock::input(NodeTrace& node, const Values& xi, const Values& output) const {
  const Signal g = node.publish(node.gradient(energy(node, xi), xi));
  const Signal y = node.publish(resized(output, m));
  const Values heard = node.sum_over(links, [this, g, y](const EdgeTrace& link) {
    const Values rate =
        plus_product(in_rows(link.weights(structure), q) * link.far(g), in_rows(link.weights(gain), m), link.far(y));
    return joined(rate, resized(transposed(in_rows(link.reverse_weights(gain), m)) * link.far(g), m));
  });
  node.set_rates(xi, part_of(heard, 0, q));
  const ValueRows at_once = feedthrough.size > 0 ? in_rows(node.weights(feedthrough), m) : ValueRows{};
  return -1 * plus_product(part_of(heard, q, m), at_once, output);
}

}  // namespace phleet::host::tracing
