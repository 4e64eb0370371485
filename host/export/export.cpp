#include "host/export/export.hpp"

#include "host/embedded.hpp"
#include "host/engine/flatten.hpp"
#include "host/engine/links.hpp"
#include "host/export/c_text.hpp"

namespace phleet::host {
namespace {

constexpr int export_format = 1;
constexpr const char* config_name = "phleet_config.h";

std::string agent_name(int node) { return fmt::format("agents/agent_{}.c", node); }

std::string config_header(const Problem& problem, Precision precision) {
  const ControllerSpec& controller = problem.controller;
  int widest = std::max({controller.inputs, problem.m, 1});
  int units = 0;
  for (const Layer& layer : controller.layers) {
    widest = std::max(widest, layer.out);
    units += layer.out;
  }
  std::size_t most_neighbours = 0;
  for (const std::vector<int>& list : controller.linked) most_neighbours = std::max(most_neighbours, list.size());
  return fmt::format(R"(/* The sizes of this controller. Written by phleet {}. */
#ifndef PHLEET_CONFIG_H
#define PHLEET_CONFIG_H

#define PHLEET_EXPORT_FORMAT_VERSION {}

#ifndef PHLEET_DOUBLE
#define PHLEET_DOUBLE {:d}
#endif
#if PHLEET_DOUBLE
typedef double phleet_real;
#else
typedef float phleet_real;
#endif

#define PHLEET_IS_MLP {:d}
#define PHLEET_STATES {} /* of xi, and of g */
#define PHLEET_PORTS {} /* of y, and of u */
#define PHLEET_MOST_NEIGHBOURS {}
#define PHLEET_DURATION {}
#define PHLEET_STEPS {}L
#define PHLEET_SLICES {}L
#define PHLEET_ANCHOR {}
#define PHLEET_LAYERS {}
#define PHLEET_INPUTS {} /* of the first layer */
#define PHLEET_WIDTH {} /* of the last */
#define PHLEET_WIDEST {}
#define PHLEET_UNITS {} /* of all layers */

#endif
)",
                     version(), export_format, precision == Precision::f64, controller.kind == ControllerKind::mlp,
                     controller.q, problem.m, most_neighbours, c_number(problem.duration), problem.steps,
                     controller.slices, c_number(controller.anchor), controller.layers.size(), controller.inputs,
                     controller.output_width(), widest, units);
}

class AgentWriter {
 public:
  AgentWriter(const Problem& source, const Weights& all, Precision chosen)
      : problem(source),
        controller(source.controller),
        weights(all),
        precision(chosen),
        layout(source),
        flat(flatten<double>(source, BroadPhase::never)) {
    LinkMap<double>(problem, flat).assemble(weights.values, blocks);
  }

  std::string source_of(int i) const {
    const bool has_energy = controller.kind == ControllerKind::port_hamiltonian;
    const std::vector<int> none;
    const std::vector<int>& sources = has_energy ? controller.sources[i] : none;
    const std::vector<int>& neighbours = controller.kind != ControllerKind::none ? controller.linked[i] : none;
    Names layers;
    for (std::size_t l = 0; l < controller.layers.size(); ++l) {
      const Layer& layer = controller.layers[l];
      constexpr std::array kinds{"LOGCOSH", "TANH", "SOFTPLUS", "SQUARE", "LINEAR"};
      layers.push_back(
          fmt::format("{{{}, {}, PHLEET_{}, {},\n      {},\n      {}}}", layer.in, layer.out,
                      layer.hamiltonian ? "HAMILTONIAN" : kinds.at(static_cast<std::size_t>(layer.activation)),
                      c_number(layer.step), own_part(layout.weights_of(l), i), own_part(layout.biases_of(l), i)));
    }
    return fmt::format(R"(/* The weights of one agent, and of no other. */
#include "../phleet_agent.h"

const phleet_agent phleet_agent_{0} = {{
  .node = {0},
  .model = {1},
  .ports = {2},
  .source_count = {3},
  .sources = {4},
  .neighbour_count = {5},
  .neighbours = {6},
  .layers = {7},
  .readout = {8},
  .links = {9},
  .initial_state = {10},
}};
)",
                       i, c_string(problem.nodes[i].model->name), problem.nodes[i].model->ports.rows, sources.size(),
                       c_array("int", sources), neighbours.size(), c_array("int", neighbours),
                       c_array("phleet_layer", layers), has_energy ? own_part(layout["readout"], i) : "0", links_of(i),
                       reals(controller.initial_state));
  }

 private:
  std::string reals(const std::vector<double>& values) const {
    return precision == Precision::f64 ? c_array("phleet_real", values)
                                       : c_array("phleet_real", std::vector<float>(values.begin(), values.end()));
  }

  // Node i's blocks of a tensor [S, M, …].
  std::string own_part(const TensorPlace& place, int i) const {
    const std::int64_t size = place.size / controller.slices / problem.node_count();
    std::vector<double> values;
    for (std::int64_t s = 0; s < controller.slices; ++s) {
      std::ranges::copy(place.in(weights.values).subspan((s * problem.node_count() + i) * size, size),
                        std::back_inserter(values));
    }
    return reals(values);
  }

  std::string links_of(int i) const {
    const std::ptrdiff_t q = controller.q;
    const std::ptrdiff_t size = q * (q + problem.m);
    std::vector<double> values;
    for (int l = flat.model.first_link[i]; l < flat.model.first_link[i + 1]; ++l) {
      std::copy_n(blocks.begin() + l * size, size, std::back_inserter(values));
      std::copy_n(blocks.begin() + flat.model.links[l].back * size + q * q, q * problem.m, std::back_inserter(values));
    }
    return reals(values);
  }

  const Problem& problem;
  const ControllerSpec& controller;
  const Weights& weights;
  Precision precision;
  WeightLayout layout;
  kernels::FlatModel<double> flat;
  std::vector<double> blocks;
};

}  // namespace

void export_controller(const Problem& problem, const Weights& weights, Precision precision, const Path& folder,
                       bool force) {
  for (const char* name : {config_name, "README.md", "agents", "example"}) {
    if (!force && std::filesystem::exists(folder / name)) {
      throw InputError(
          fmt::format("{}: already has {}. Choose another --out, or replace it with --force", folder.string(), name));
    }
  }
  const AgentWriter agents(problem, weights, precision);
  make_folder(folder / "agents");
  make_folder(folder / "example");
  AtomicFiles files;
  constexpr std::string_view fixed = "host/export/c/";
  for (const EmbeddedFile& file : embedded_files()) {
    if (file.path.starts_with(fixed)) files.add(folder / file.path.substr(fixed.size()), file.text);
  }
  files.add(folder / config_name, config_header(problem, precision));
  files.add(folder / "README.md", messages_page(problem));
  files.add(folder / "example/world_config.h", world_config(problem));
  files.add(folder / "example/world.c", world_source(problem));
  for (int i = 0; i < problem.node_count(); ++i) files.add(folder / agent_name(i), agents.source_of(i));
  files.commit();
  // Those of an earlier, larger fleet.
  for (int i = problem.node_count(); std::filesystem::remove(folder / agent_name(i)); ++i) {
  }
}

}  // namespace phleet::host
