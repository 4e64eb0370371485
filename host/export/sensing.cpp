#include <algorithm>

#include "host/export/c_text.hpp"
#include "host/export/export.hpp"

namespace phleet::host {

std::string sensing_weights(const Problem& problem, const Weights& weights, Precision precision) {
  const SensingSpec& sensing = problem.sensing;
  const WeightLayout layout(problem);
  CArrays arrays;
  Names layers;
  int widest = 0;
  for (std::size_t l = 0; l < sensing.layers.size(); ++l) {
    const Layer& layer = sensing.layers[l];
    const std::string matrix = arrays.add_reals("weights", layout.sensing()[2 * l].in(weights.values), precision);
    layers.push_back(
        fmt::format("{{{}, {}, {}, (phleet_real){}, {}, {}}}", layer.in, layer.out, c_kind(layer), c_number(layer.step),
                    matrix, arrays.add_reals("biases", layout.sensing()[2 * l + 1].in(weights.values), precision)));
    widest = std::max({widest, layer.in, layer.out});
  }
  const std::string list = arrays.add("phleet_pair_layer", "layers", layers);

  std::string text =
      "/* The numbers of the sensing law, with the gains in force. Only phleet_sense.c includes this. */\n";
  const auto add = [&](const std::string& name, double value) {
    text += fmt::format("static const phleet_real {} = (phleet_real){};\n", name, c_number(value));
  };
  add("safe_distance", problem.safe_distance);
  add("range", sensing.range);
  add("cushion", sensing.cushion);
  add("speed", sensing.speed);
  const auto gains = gains_in_force(problem, weights);
  for (std::size_t g = 0; g < gains.size(); ++g) add(gain_names[g], gains.at(g));
  return fmt::format(
      "{}\n{}#define PHLEET_PAIR_LAYERS {}\nenum {{ PHLEET_PAIR_LAYER_COUNT = {}, PHLEET_PAIR_WIDEST = {} }};\n", text,
      arrays.text(), list, layers.size(), widest);
}

}  // namespace phleet::host
