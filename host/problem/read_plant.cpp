#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

#include "host/io/text.hpp"
#include "host/problem/premises.hpp"
#include "host/problem/sections.hpp"
#include "host/system/machine.hpp"
#include "host/terms/terms.hpp"

namespace phleet::host {
namespace {

const Names point_mass_keys{"dimensions", "mass", "stiffness", "damping"};
const Names model_keys{"kind",        "dimensions",  "mass",
                       "stiffness",   "damping",     "interconnection",
                       "dissipation", "ports",       "quadratic",
                       "ridges",      "position",    "state_weights",
                       "spread",      "input_limit", "disturbance_ports",
                       "bounds"};

// A node's own key, else its model's.
class ModelReader {
 public:
  ModelReader(Value node_table, Value model_table, Problem& target)
      : node(std::move(node_table)), shared(std::move(model_table)), problem(target) {}

  NodeModel read(const std::string& name, int n) {
    model.name = name;
    model.n = n;
    why = fmt::format("{} has {} numbers", node["start"].key(), n);
    model.interconnection = model.dissipation = model.quadratic = Matrix(n, n);
    model.ports = Matrix(0, n);
    if (key("kind")) {
      read_point_mass();
    } else {
      for (const std::string& word : point_mass_keys) {
        if (key(word))
          key(word).fail("belongs to a point mass. Add kind = \"point_mass\" to the model, or remove this key");
      }
    }
    read_matrices();
    read_ridges();
    check_premises();
    read_position();
    model.state_weights = key("state_weights").reals(n, why, Sign::non_negative, 1);
    read_node_world(node, shared, model);
    return std::move(model);
  }

 private:
  Value key(std::string_view name) const { return node[name] ? node[name] : shared[name]; }

  void read_point_mass() {
    key("kind").choice({"point_mass"});
    const int d = key("dimensions").count(1, kernels::max_dimensions, 2);
    node["start"].reals(2 * d, fmt::format("a point mass in {} dimensions has momenta, then positions", d), Sign::any,
                        0);
    const auto each = [d](double value) { return std::vector<double>(d, value); };
    const double inverse_mass = 1 / key("mass").real(Sign::positive, 1);
    const double stiffness = key("stiffness").real(Sign::non_negative);
    const double damping = key("damping").real(Sign::any, 0);
    if (damping < 0)
      problem.violations.push_back(
          key("damping").message(fmt::format("is {}, so R is not positive semidefinite. Make it 0 or more", damping)));
    model.momenta = d;
    make_point_mass(model, each(inverse_mass), each(stiffness), each(damping));
  }

  void check_premises() {
    if (const std::string fault = key("quadratic") ? quadratic_fault(model) : ""; !fault.empty())
      key("quadratic").fail(fault);
    for (const auto& [name, fault_of] :
         {std::pair{"interconnection", &interconnection_fault}, {"dissipation", &dissipation_fault}}) {
      if (!key(name) || fault_of(model, rounding_fault).empty()) continue;
      const std::string grave = fault_of(model, harmless_fault);
      (grave.empty() ? problem.warnings : problem.violations)
          .push_back(key(name).message(grave.empty() ? fault_of(model, rounding_fault) : grave));
    }
  }

  void read_matrices() {
    const int n = model.n;
    for (const auto& [name, matrix] : {std::pair{"interconnection", &model.interconnection},
                                       {"dissipation", &model.dissipation},
                                       {"quadratic", &model.quadratic}}) {
      if (key(name)) *matrix = key(name).matrix(n, n, why);
    }
    if (const Value value = key("ports")) {
      if (value.size() > limits::states)
        value.fail(fmt::format("has {} rows, and the limit is {}", value.size(), limits::states));
      model.ports = value.matrix(static_cast<int>(value.size()), n, why);
    }
  }

  void read_ridges() {
    const Value list = key("ridges");
    for (std::size_t r = 0; r < list.size(); ++r) {
      const Value ridge = list.at(r).with_keys({"shape", "gain", "direction", "offset"});
      model.ridges.push_back({static_cast<kernels::RidgeShape>(ridge["shape"].choice({"cosine", "quartic", "logcosh"})),
                              ridge["gain"].real(), ridge["direction"].reals(model.n, why),
                              ridge["offset"].real(Sign::any, 0)});
    }
  }

  void read_position() {
    if (const Value list = key("position")) {
      if (list.size() > kernels::max_dimensions)
        list.fail("has more than 3 entries. Bodies move in 1, 2 or 3 dimensions");
      model.position.clear();
      for (std::size_t c = 0; c < list.size(); ++c) model.position.push_back(list.at(c).count(0, model.n - 1));
      if (std::set(model.position.begin(), model.position.end()).size() != list.size())
        list.fail("names a state twice. List each once");
    }
    const int dimensions = static_cast<int>(model.position.size());
    if (dimensions > 0 && problem.dimensions > 0 && dimensions != problem.dimensions) {
      node.fail(fmt::format("has a position in {} dimensions, but earlier bodies have {}. Give all bodies the same",
                            dimensions, problem.dimensions));
    }
    problem.dimensions = std::max(problem.dimensions, dimensions);
  }

  Value node;
  Value shared;
  Problem& problem;
  NodeModel model;
  std::string why;
};

// With missions, a point mass needs no start.
int state_count(const Value& node, const Value& model, bool has_missions) {
  const auto key = [&](const char* name) { return node[name] ? node[name] : model[name]; };
  if (has_missions && !node["start"] && key("kind")) return 2 * key("dimensions").count(1, kernels::max_dimensions, 2);
  const std::size_t length = node["start"].size();
  if (length == 0 || length > limits::states) {
    node["start"].fail(
        fmt::format("has {} numbers, but a node has from 1 to the limit of {} states", length, limits::states));
  }
  return static_cast<int>(length);
}

void add_node(Node node, Problem& problem) {
  const NodeModel& model = *node.model;
  node.first_state = problem.states;
  problem.states += model.n;
  problem.n = std::max(problem.n, model.n);
  problem.m = std::max(problem.m, model.ports.rows);
  problem.p = std::max(problem.p, model.disturbance_ports.rows);
  problem.has_spread = problem.has_spread || std::ranges::max(model.spread) > 0;
  problem.has_input_limits = problem.has_input_limits || !model.input_limit.empty();
  problem.bounded_states += std::ranges::count_if(model.bounds, [](double bound) { return std::isfinite(bound); });
  problem.bodies += model.position.empty() ? 0 : 1;
  problem.nodes.push_back(std::move(node));
}

void read_nodes(const Value& list, const Value& models, bool has_missions, Problem& problem) {
  const Names own_keys{"model", "start", "target", "count"};
  Names node_keys = with_term_keys("model", own_keys);
  node_keys.insert(node_keys.end(), model_keys.begin(), model_keys.end());
  if (list.size() == 0)
    list.fail("needs at least one node, as in nodes = [{ model = \"robot\", start = [0, 0, 1, 1] }]");
  if (list.size() > limits::nodes)
    list.fail(fmt::format("has {} nodes, and the limit is {}", list.size(), limits::nodes));

  std::map<std::pair<std::string, int>, std::shared_ptr<const NodeModel>> shared;
  const double free_memory = available_memory();
  double model_bytes = 0;
  for (std::size_t i = 0; i < list.size(); ++i) {
    const Value entry = list.at(i).with_keys(node_keys);
    const std::string name = entry["model"].text();
    if (!models[name])
      entry["model"].fail(fmt::format("there is no model '{}' under [models].{}", name, suggest(name, models.keys())));
    const int n = state_count(entry, models[name], has_missions);
    const bool overrides = std::ranges::any_of(
        entry.keys(), [&](const std::string& key) { return std::ranges::count(own_keys, key) == 0; });

    Node node;
    if (!overrides) node.model = shared[{name, n}];
    if (!node.model) {
      node.model = std::make_shared<NodeModel>(ModelReader(entry, models[name], problem).read(name, n));
      if (!overrides) shared[{name, n}] = node.model;
      model_bytes += 16.0 * n *
                     static_cast<double>(4 * n + node.model->ports.rows + node.model->disturbance_ports.rows +
                                         std::ssize(node.model->ridges));
      if (model_bytes > free_memory / 2) {
        require_memory(2 * model_bytes / static_cast<double>(i + 1) * static_cast<double>(list.size()),
                       list.message("so many different models"));
      }
    }
    node.start = entry["start"].reals(n, "", Sign::any, 0);
    node.target = entry["target"].reals(n, "its start has that many", Sign::any, 0);
    const int copies = entry["count"].count(1, limits::nodes, 1);
    if (problem.node_count() + copies > limits::nodes)
      entry["count"].fail(fmt::format("makes more than the limit of {} nodes. Lower it", limits::nodes));
    if (copies > 1 && !has_missions && !node.model->position.empty())
      problem.warnings.push_back(entry["count"].message("puts bodies at one place. To scatter them, add [missions]"));
    for (int copy = 0; copy < copies; ++copy) add_node(node, problem);
  }
}

}  // namespace

void make_point_mass(NodeModel& model, const std::vector<double>& inverse_mass, const std::vector<double>& stiffness,
                     const std::vector<double>& damping) {
  const int d = static_cast<int>(inverse_mass.size());
  model.interconnection = model.dissipation = model.quadratic = Matrix(2 * d, 2 * d);
  model.ports = Matrix(d, 2 * d);
  model.position.clear();
  for (int c = 0; c < d; ++c) {
    model.interconnection(c, d + c) = -1;
    model.interconnection(d + c, c) = 1;
    model.dissipation(c, c) = damping[c];
    model.ports(c, c) = 1;
    model.quadratic(c, c) = inverse_mass[c];
    model.quadratic(d + c, d + c) = stiffness[c];
    model.position.push_back(d + c);
  }
}

Pair read_pair(const Value& value, int nodes) {
  if (value.size() != 2) value.fail("must be two nodes, as in [0, 1]");
  Pair pair{};
  for (std::size_t end = 0; end < 2; ++end) {
    const double node = value.at(end).real();
    if (node < 0 || node >= nodes)
      value.fail(fmt::format("there is no node {}. The nodes are numbered from 0 to {}", node, nodes - 1));
    pair[end] = value.at(end).count(0, nodes - 1);
  }
  if (pair[0] == pair[1]) value.fail(fmt::format("joins node {} to itself. Name two different nodes", pair[0]));
  return pair;
}

void read_plant(const Value& root, Problem& problem) {
  const Value models = root["models"];
  for (const std::string& name : models.keys()) models[name].with_keys(with_term_keys("model", model_keys));
  const Value plant = root["plant"].with_keys(with_term_keys("plant", {"nodes"}));
  read_nodes(plant["nodes"], models, static_cast<bool>(root["missions"]), problem);
}

}  // namespace phleet::host
