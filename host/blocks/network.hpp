// A stack of layers. A dense one is σ(Wv + b), and a Hamiltonian one v + h [[0, −I], [I, 0]] Wᵀ tanh(Wv + b).
#pragma once

#include "host/blocks/trace.hpp"
#include "host/weights/weights.hpp"

namespace phleet::host::tracing {

Values through_layer(const Layer& layer, const LinearMap& weights, const Values& biases, const Values& v);

struct Network {
  struct LayerTables {
    Layer layer;
    Table weights;
    Table biases;
  };

  // Each node's own, in the present time slice.
  static Network of_controller(const Problem& problem, const WeightLayout& layout);

  Values operator()(NodeTrace& node, Values v) const;

  std::vector<LayerTables> layers;
};

// Of a tensor [S, M, …], with so many entries for each slice and node.
Table by_slice_and_node(const TensorPlace& tensor, int size);

}  // namespace phleet::host::tracing
