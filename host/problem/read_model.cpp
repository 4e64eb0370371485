#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "host/expressions/parser.hpp"
#include "host/io/text.hpp"
#include "host/problem/premises.hpp"
#include "host/problem/sections.hpp"

namespace phleet::host {
namespace {

class ModelReader {
 public:
  ModelReader(Value node_table, Value model_table, Problem& target)
      : node(std::move(node_table)), shared(std::move(model_table)), problem(target) {}

  NodeModel read(int n, FormCache& forms) {
    model.name = node["model"].text();
    model.n = n;
    why = key("states") ? fmt::format("{} has {} names", key("states").key(), n)
                        : fmt::format("{} has {} numbers", node["start"].key(), n);
    read_names();
    model.interconnection = model.dissipation = model.quadratic = Matrix(n, n);
    model.ports = Matrix(0, n);
    if (key("kind")) {
      read_point_mass();
    } else {
      for (const char* word : {"dimensions", "mass", "stiffness", "damping"}) {
        if (key(word))
          key(word).fail(key("states")
                             ? "belongs to a point mass. Move it into `parameters`, or add kind = \"point_mass\""
                             : "belongs to a point mass. Add kind = \"point_mass\" to the model, or remove this key");
      }
    }
    read_energy();
    if (is_given_by_expressions(node, shared)) {
      read_expressions(node, shared, forms, model, problem);
    } else {
      read_matrices();
      check_premises();
    }
    read_position();
    model.state_weights = key("state_weights").reals(n, why, Sign::weight, 1);
    model.perturbation_scale =
        key("perturbation_scale") ? key("perturbation_scale").sizes(n, why) : std::vector<double>(n, 1);
    read_node_world(node, shared, model);
    return std::move(model);
  }

 private:
  Value key(std::string_view name) const { return own_or_shared(node, shared, name); }

  void read_names() {
    const Value list = key("states");
    for (std::size_t r = 0; r < list.size(); ++r) {
      const std::string name = list.at(r).text();
      if (const std::string fault = name_fault(name); !fault.empty()) list.at(r).fail(fault);
      if (std::ranges::count(model.state_names, name) > 0)
        list.at(r).fail(fmt::format("'{}' stands twice. Give each state a name of its own", name));
      model.state_names.push_back(name);
    }
  }

  void read_point_mass() {
    key("kind").choice({"point_mass"});
    const int d = key("dimensions").count(1, kernels::max_dimensions, 2);
    if (key("states") && model.n != 2 * d)
      key("states").fail(fmt::format(
          "has {} names, but a point mass in {} dimensions needs {}: momenta, then positions", model.n, d, 2 * d));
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
    for (const auto& [name, fault_of] :
         {std::pair{"interconnection", &interconnection_fault}, {"dissipation", &dissipation_fault}}) {
      if (!key(name) || fault_of(model, slack_to_certify(problem)).empty()) continue;
      const std::string grave = fault_of(model, slack_to_load);
      (grave.empty() ? problem.warnings : problem.violations)
          .push_back(key(name).message(grave.empty() ? fault_of(model, slack_to_certify(problem)) : grave));
    }
  }

  void read_matrices() {
    const int n = model.n;
    if (key("interconnection")) model.interconnection = key("interconnection").matrix(n, n, why);
    if (const Value value = key("dissipation"); value.size() > 0 && !value.at(0).is_list()) {
      const std::vector<double> diagonal = value.reals(n, why);
      model.dissipation = Matrix(n, n);
      for (int r = 0; r < n; ++r) model.dissipation(r, r) = diagonal[r];
    } else if (value) {
      model.dissipation = value.matrix(n, n, why);
    }
    if (const Value value = key("ports")) {
      if (value.size() > limits::states)
        value.fail(fmt::format("has {} rows, and the limit is {}", value.size(), limits::states));
      model.ports = value.matrix(static_cast<int>(value.size()), n, why);
    }
  }

  void read_energy() {
    if (const Value value = key("quadratic")) {
      if (value.has_text()) value.fail("takes only numbers. For an expression, give `states` and `energy` instead");
      model.quadratic = value.matrix(model.n, model.n, why);
      if (const std::string fault = quadratic_fault(model); !fault.empty()) value.fail(fault);
    }
    const Value list = key("ridges");
    for (std::size_t r = 0; r < list.size(); ++r) {
      const Value ridge = list.at(r).with_keys({"shape", "gain", "direction", "offset"});
      model.ridges.push_back({static_cast<kernels::RidgeShape>(ridge["shape"].choice({"cosine", "quartic", "logcosh"})),
                              ridge["gain"].real(), ridge["direction"].reals(model.n, why),
                              ridge["offset"].real(Sign::any, 0)});
    }
  }

  int state_at(const Value& entry) const {
    if (!entry.is_text()) return entry.count(0, model.n - 1);
    const auto found = std::ranges::find(model.state_names, entry.text());
    if (found == model.state_names.end())
      entry.fail(fmt::format("'{}' is not among the model's `states`.{}", entry.text(),
                             suggest(entry.text(), model.state_names)));
    return static_cast<int>(found - model.state_names.begin());
  }

  void read_position() {
    if (const Value list = key("position")) {
      if (list.size() > kernels::max_dimensions)
        list.fail("has more than 3 entries. Bodies move in 1, 2 or 3 dimensions");
      model.position.clear();
      for (std::size_t c = 0; c < list.size(); ++c) model.position.push_back(state_at(list.at(c)));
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

NodeModel read_model(const Value& node, const Value& shared, int n, FormCache& forms, Problem& problem) {
  return ModelReader(node, shared, problem).read(n, forms);
}

}  // namespace phleet::host
