#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "host/expressions/parser.hpp"
#include "host/expressions/plant_form.hpp"
#include "host/io/text.hpp"
#include "host/problem/ridge.hpp"
#include "host/problem/sections.hpp"

namespace phleet::host {
namespace {

constexpr std::array matrix_keys{"interconnection", "dissipation", "ports", "disturbance_ports"};

// A node's entries of a table replace its model's, name by name.
std::map<std::string, Value> merged_entries(const Value& node, const Value& shared, const char* table) {
  std::map<std::string, Value> all;
  for (const Value& own : {node[table], shared[table]}) {
    for (const std::string& name : own.keys()) all.try_emplace(name, own[name]);
  }
  return all;
}

Names names_in(const std::map<std::string, Value>& entries) {
  Names names;
  for (const auto& entry : entries) names.push_back(entry.first);
  return names;
}

class FormReader {
 public:
  FormReader(const Value& node_table, const Value& model_table, const NodeModel& numbers)
      : node(node_table),
        shared(model_table),
        model(numbers),
        parameters(merged_entries(node, shared, "parameters")),
        definitions(merged_entries(node, shared, "define")),
        form(model.n, names_in(parameters)) {}

  PlantForm read(Problem& problem) {
    name_symbols();
    const int n = model.n;
    form.energy = key("energy") ? expression(key("energy")) : energy_of_matrices();
    form.interconnection = rows_of(key("interconnection"), n, constants(model.interconnection));
    form.dissipation = dissipation();
    form.ports = rows_of(key("ports"), -1, constants(model.ports));
    form.disturbance_ports = rows_of(key("disturbance_ports"), -1, form.ports);
    for (const auto& entry : definitions) look_up(entry.first, 0);
    check_use(problem);
    form.derive();
    return std::move(form);
  }

 private:
  Value key(std::string_view name) const { return own_or_shared(node, shared, name); }

  void name_symbols() {
    for (int r = 0; r < model.n; ++r) {
      meanings[model.state_names[r]] = form.state(r);
      meanings[model.state_names[r] + "_target"] = form.targets[r];
    }
    const auto check = [&](const std::string& name, const Value& place) {
      if (const std::string fault = name_fault(name); !fault.empty()) place.fail(fault);
      if (meanings.contains(name)) place.fail("is the name of a state or a parameter too. Choose another");
    };
    std::size_t k = 0;
    for (const auto& [name, value] : parameters) {
      check(name, value);
      meanings[name] = form.parameter(k++);
    }
    for (const auto& [name, value] : definitions) check(name, value);
    vocabulary.names = names_in(definitions);
    for (const auto& entry : meanings) vocabulary.names.push_back(entry.first);
    vocabulary.look_up = [this](const std::string& name, std::size_t column, int nesting) {
      if (std::ranges::count(open, name) > 0) {
        throw ExpressionFault(column, fmt::format("'{0}' is defined by itself: {1} uses {0}. Break that cycle", name,
                                                  fmt::join(std::ranges::find(open, name), open.end(), " uses ")));
      }
      return look_up(name, nesting);
    };
  }

  Expression look_up(const std::string& name, int nesting) {
    used.insert(name);
    if (!meanings.contains(name)) {
      open.push_back(name);
      const Expression meaning = expression(definitions.at(name), nesting);
      open.pop_back();
      meanings[name] = meaning;
    }
    return meanings.at(name);
  }

  Expression expression(const Value& value, int nesting = 0) {
    if (value.is_number()) return form.graph.number(value.real());
    if (!value.is_text()) value.fail("must be a number, or an expression in quotes");
    try {
      return parse_expression(value.text(), vocabulary, form.graph, nesting);
    } catch (const ExpressionFault& fault) {
      value.fail(fmt::format("column {}: {}", fault.column, fault.what()));
    }
  }

  Expressions row_of(const Value& list) {
    if (std::ssize(list) != model.n)
      list.fail(fmt::format("has {} entries, but needs {}, one for each of `states`", list.size(), model.n));
    Expressions row;
    for (int c = 0; c < model.n; ++c) row.push_back(expression(list.at(c)));
    return row;
  }

  // `count` is −1 for any.
  ExpressionRows rows_of(const Value& list, int count, ExpressionRows otherwise) {
    if (!list) return otherwise;
    if (count >= 0 && std::ssize(list) != count)
      list.fail(fmt::format("has {0} rows, but must be {1}×{1}, by `states`. Write it as a list of rows", list.size(),
                            count));
    if (list.size() > limits::states)
      list.fail(fmt::format("has {} rows, and the limit is {}", list.size(), limits::states));
    ExpressionRows rows;
    for (std::size_t r = 0; r < list.size(); ++r) rows.push_back(row_of(list.at(r)));
    return rows;
  }

  ExpressionRows dissipation() {
    const Value list = key("dissipation");
    if (list.size() == 0 || list.at(0).is_list()) return rows_of(list, model.n, constants(model.dissipation));
    const Expressions diagonal = row_of(list);
    ExpressionRows rows(model.n, Expressions(model.n));
    for (int r = 0; r < model.n; ++r) rows[r][r] = diagonal[r];
    return rows;
  }

  Expressions constants(std::span<const double> values) {
    Expressions row;
    for (const double value : values) row.push_back(form.graph.number(value));
    return row;
  }
  ExpressionRows constants(const Matrix& a) {
    ExpressionRows rows;
    for (std::size_t first = 0; first < a.entries.size(); first += a.columns)
      rows.push_back(constants(std::span(a.entries).subspan(first, a.columns)));
    return rows;
  }

  // From `quadratic` and `ridges`.
  Expression energy_of_matrices() {
    ExpressionGraph& graph = form.graph;
    Expressions forces;
    for (const Expressions& row : constants(model.quadratic)) forces.push_back(graph.dot(row, form.errors));
    Expression energy = graph.product(graph.number(0.5), graph.dot(forces, form.errors));
    for (const Ridge& ridge : model.ridges) {
      const Expression along = graph.dot(constants(ridge.direction), form.errors);
      const Expression s = graph.sum(along, graph.number(ridge.offset));
      const Expression phi = ridge.shape == kernels::RidgeShape::cosine ? -graph.function(Operation::cos, s)
                             : ridge.shape == kernels::RidgeShape::logcosh
                                 ? graph.function(Operation::logcosh, s)
                                 : graph.product(graph.number(0.25), graph.power(s, graph.number(4)));
      const auto at_offset = ridge_curve(ridge.shape, ridge.offset);
      const Expression tangent =
          graph.sum(graph.number(at_offset.value), graph.product(graph.number(at_offset.slope), along));
      energy = graph.sum(energy, graph.product(graph.number(ridge.gain), graph.sum(phi, -tangent)));
    }
    return energy;
  }

  // A parameter that nothing uses is as a rule misspelt.
  void check_use(Problem& problem) const {
    Names known;
    std::ranges::copy_if(form.parameter_names, std::back_inserter(known),
                         [&](const std::string& name) { return used.contains(name); });
    for (const auto& [name, value] : parameters) {
      if (used.contains(name)) continue;
      const std::string what =
          "is used by no expression, and so changes nothing." + (known.empty() ? " Remove it" : suggest(name, known));
      if (!shared["parameters"][name]) value.fail(what);
      problem.warnings.push_back(value.message(what));
    }
  }

  const Value& node;
  const Value& shared;
  const NodeModel& model;
  std::map<std::string, Value> parameters;
  std::map<std::string, Value> definitions;
  PlantForm form;
  Vocabulary vocabulary;
  std::map<std::string, Expression> meanings;
  Names open;  // the definitions that are being read
  std::set<std::string> used;
};

void check_expression_keys(const Value& node, const Value& shared) {
  for (const auto& [table, most] : {std::pair{"parameters", limits::parameters}, {"define", limits::definitions}}) {
    if (std::ssize(merged_entries(node, shared, table)) > most)
      own_or_shared(node, shared, table).fail(fmt::format("has more than the limit of {} names. Use fewer", most));
  }
  for (const char* replaced : {"quadratic", "ridges"}) {
    const Value value = node["energy"] ? node[replaced] : own_or_shared(node, shared, replaced);
    if (value && own_or_shared(node, shared, "energy"))
      value.fail("cannot stand beside `energy`, which is all of V. Write it into that expression");
  }
}

}  // namespace

bool is_given_by_expressions(const Value& node, const Value& shared) {
  std::optional<Value> found;
  for (const char* name : matrix_keys) {
    if (own_or_shared(node, shared, name).has_text()) found = own_or_shared(node, shared, name);
  }
  for (const char* name : {"define", "parameters", "energy"}) {
    if (own_or_shared(node, shared, name)) found = own_or_shared(node, shared, name);
  }
  if (found && !own_or_shared(node, shared, "states"))
    found->fail("has expressions, which need the names of the states. Add them, as in states = [\"p\", \"q\"]");
  return found.has_value();
}

void read_expressions(const Value& node, const Value& shared, FormCache& forms, NodeModel& model, Problem& problem) {
  check_expression_keys(node, shared);
  const std::map<std::string, Value> parameters = merged_entries(node, shared, "parameters");
  const Names of_values{"model",
                        "name",
                        "start",
                        "target",
                        "count",
                        "shift",
                        "parameters",
                        "spread",
                        "position",
                        "bounds",
                        "input_limit",
                        "state_weights",
                        "perturbation_scale"};
  const bool is_shared =
      std::ranges::all_of(node.keys(), [&](const std::string& key) { return std::ranges::count(of_values, key) > 0; });
  const std::pair identity{model.name, names_in(parameters)};
  if (is_shared) model.form = forms[identity];
  try {
    if (!model.form) model.form = std::make_shared<PlantForm>(FormReader(node, shared, model).read(problem));
  } catch (const ExpressionGraph::TooLarge&) {
    shared.fail(fmt::format("needs more than the limit of {} operations, its derivatives included. Split it into nodes",
                            ExpressionGraph::most_vertices));
  }
  if (is_shared) forms[identity] = model.form;

  for (const auto& [name, value] : parameters) {
    if (value.is_text()) value.fail("is text, but must be a number. For an expression, move it into `define`");
    model.parameters.push_back(value.real());
  }
  model.interconnection = model.dissipation = model.quadratic = Matrix(model.n, model.n);
  model.ports = Matrix(static_cast<int>(model.form->ports.size()), model.n);
  model.disturbance_ports = Matrix(static_cast<int>(model.form->disturbance_ports.size()), model.n);
  model.ridges.clear();
  model.momenta = 0;
}

}  // namespace phleet::host
