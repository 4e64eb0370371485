#include "host/blocks/network.hpp"

namespace phleet::host::tracing {
namespace {

Value activated(kernels::Activation activation, const Value& s) {
  switch (activation) {
    case kernels::Activation::logcosh:
      return apply(Operation::logcosh, s);
    case kernels::Activation::tanh:
      return apply(Operation::tanh, s);
    case kernels::Activation::softplus:
      return apply(Operation::softplus, s);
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

Values through_layer(const Layer& layer, const LinearMap& weights, const Values& biases, const Values& v) {
  Values s = weights(v, biases);
  for (Value& entry : s) entry = activated(layer.hamiltonian ? kernels::Activation::tanh : layer.activation, entry);
  return layer.hamiltonian ? v + layer.step * turned(weights.transposed()(s)) : s;
}

Table by_slice_and_node(const TensorPlace& tensor, int size) {
  return {abi::Role::network, abi::Index::block, tensor.offset, size, 0, size, tensor.trained};
}

Network Network::of_controller(const Problem& problem, const WeightLayout& layout) {
  Network network;
  for (std::size_t l = 0; const Layer& layer : problem.controller.layers) {
    network.layers.push_back({layer, by_slice_and_node(layout.weights_of(l), layer.out * layer.in),
                              by_slice_and_node(layout.biases_of(l), layer.out)});
    ++l;
  }
  return network;
}

Values Network::operator()(NodeTrace& node, Values v) const {
  for (const auto& [layer, weights, biases] : layers) {
    const LinearMap w = node.matrix(weights, layer.in);
    v = through_layer(layer, w, node.weights(biases), v);
  }
  return v;
}

}  // namespace phleet::host::tracing
