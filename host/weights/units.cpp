// With the energy E, the time T, and each port's output Y and input U = E / (T Y), a controller whose ξ has no unit is
// one in the problem's units again, if Φ has the unit E, J − Rc 1 / (T E), K 1 / (T Y), and F Fᵀ U / Y.
#include <algorithm>

#include "host/weights/weights.hpp"

namespace phleet::host {
namespace {

void set_energy_units(const Problem& problem, const WeightLayout& layout, std::vector<double>& units) {
  const Scales& scales = problem.scales;
  const int m = problem.m;
  const double structure = 1 / (scales.time * scales.energy);
  std::ranges::fill(layout["readout"].in(units), scales.energy);
  for (const char* name : {"J.local", "J.pairs"}) std::ranges::fill(layout[name].in(units), structure);
  for (const char* name : {"Rc.local", "Rc.pairs"}) std::ranges::fill(layout[name].in(units), std::sqrt(structure));

  // K_ij multiplies y_j. The two tensors of K are adjacent.
  double* gain = layout["K.local"].in(units).data();
  const auto next_block = [&](int j) {
    for (int k = 0; k < problem.controller.q * m; ++k) *gain++ = 1 / (scales.time * scales.outputs[j * m + k % m]);
  };
  for (int i = 0; i < problem.node_count(); ++i) next_block(i);
  for (const auto& [i, j] : problem.controller.pairs) {
    next_block(j);
    next_block(i);
  }
  if (problem.controller.feedthrough.empty()) return;
  const std::span<double> feedthrough = layout["F.local"].in(units);
  for (std::size_t k = 0; k < feedthrough.size(); ++k)
    feedthrough[k] = std::sqrt(scales.energy / scales.time) / scales.outputs[k / m];
}

// The first layer reads outputs, and the last gives inputs.
void set_mlp_units(const Problem& problem, const WeightLayout& layout, std::vector<double>& units) {
  const ControllerSpec& controller = problem.controller;
  const std::vector<double>& outputs = problem.scales.outputs;
  const int m = problem.m;
  // Calls f(node, row, column, unit) for each entry of a tensor [S, M, rows, columns].
  const auto for_each_entry = [&](const TensorPlace& place, int rows, int columns, auto&& f) {
    for (std::int64_t k = 0; k < place.size; ++k) {
      f(k / columns / rows % problem.node_count(), k / columns % rows, k % columns, units[place.offset + k]);
    }
  };
  const Layer& first = controller.layers.front();
  for_each_entry(layout.weights_of(0), first.out, first.in, [&](auto i, auto, auto c, double& unit) {
    const std::vector<int>& sources = controller.sources[i];
    if (c / m < std::ssize(sources)) unit /= outputs[std::int64_t{sources[c / m]} * m + c % m];
  });
  const auto to_input = [&](auto i, auto r, auto, double& unit) {
    unit *= problem.scales.input_for(outputs[i * m + r]);
  };
  const std::size_t last = controller.layers.size() - 1;
  for_each_entry(layout.weights_of(last), m, controller.layers.back().in, to_input);
  for_each_entry(layout.biases_of(last), m, 1, to_input);
}

}  // namespace

std::vector<double> weight_units(const Problem& problem) {
  if (!problem.scales.are_on()) return {};
  const WeightLayout layout(problem);
  std::vector<double> units(layout.size, 1);
  if (problem.controller.kind == ControllerKind::port_hamiltonian) set_energy_units(problem, layout, units);
  if (problem.controller.kind == ControllerKind::mlp) set_mlp_units(problem, layout, units);
  return units;
}

}  // namespace phleet::host
