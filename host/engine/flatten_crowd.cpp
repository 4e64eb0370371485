#include "host/engine/flatten_crowd.hpp"

#include <algorithm>
#include <bit>

#include "host/engine/precision.hpp"

namespace phleet::host {

template <class Real>
void add_sensing(const Problem& problem, const WeightLayout& layout, kernels::FlatModel<Real>& flat) {
  const SensingSpec& spec = problem.sensing;
  kernels::Model<Real>& model = flat.model;
  kernels::Sensing<Real>& sensing = model.sensing;
  const kernels::Sizes& sizes = model.sizes;
  sensing.used = true;
  sensing.range = static_cast<Real>(spec.range);
  sensing.cushion = static_cast<Real>(spec.cushion);
  sensing.speed = static_cast<Real>(spec.speed);
  sensing.weights = std::int64_t{sizes.links} * sizes.q * (sizes.q + sizes.m) +
                    (model.world.has_feedthrough ? layout["F.local"].size : 0);

  std::vector<kernels::Layer<Real>> layers;
  sensing.widest = sensing.inputs;
  for (const Layer& layer : spec.layers) {
    const int biases = sensing.gains + layer.in * layer.out;
    layers.push_back({layer.in, layer.out, layer.activation, layer.hamiltonian, static_cast<Real>(layer.step),
                      sensing.gains, biases, sensing.layer_memory});
    sensing.gains = biases + layer.out;
    sensing.layer_memory += layer.in + layer.out;
    sensing.widest = std::max(sensing.widest, layer.out);
  }
  sensing.layer_memory += sensing.outputs;
  sensing.layer_count = static_cast<int>(layers.size());
  if (layers.size() == 2 && layers[0].activation == kernels::Activation::tanh && !layers[0].hamiltonian)
    sensing.shallow_width = layers[0].out;
  flat.keep(sensing.layers, std::move(layers));

  if (spec.trained.empty()) return;
  sensing.gradient = model.link_gradient_size;
  model.link_gradient_size += sensing.size();
}

template <class Real>
kernels::CellGrid<Real> plan_grid(const Problem& problem) {
  kernels::CellGrid<Real> grid;
  grid.dimensions = problem.dimensions;
  grid.buckets = static_cast<int>(std::bit_ceil(static_cast<unsigned>(std::max(problem.bodies, grid.most_slices))));
  // The cells around one then span 2 (1 + pitch + pitch²) buckets, which is fewer than there are.
  grid.pitch = static_cast<int>(std::pow(grid.buckets, 1.0 / std::max(problem.dimensions, 2)) + 1e-6) | 1;
  grid.least_cell = static_cast<Real>(std::max(100 * std::numeric_limits<Real>::epsilon() * span_of(problem), 1e-30));
  return grid;
}

template void add_sensing(const Problem&, const WeightLayout&, kernels::FlatModel<float>&);
template void add_sensing(const Problem&, const WeightLayout&, kernels::FlatModel<double>&);
template kernels::CellGrid<float> plan_grid(const Problem&);
template kernels::CellGrid<double> plan_grid(const Problem&);

}  // namespace phleet::host
