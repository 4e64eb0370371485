// The energy and the matrices of a model, where any of them is an expression.
#include <fmt/format.h>

#include "host/expressions/model_form.hpp"
#include "host/problem/ridge.hpp"
#include "host/problem/scope.hpp"
#include "host/problem/sections.hpp"

namespace phleet::host {
namespace {

class EnergyReader {
 public:
  EnergyReader(const Value& node_table, const Value& model_table, const NodeModel& numbers, Scope& names,
               ModelForm& written)
      : node(node_table), shared(model_table), model(numbers), scope(names), form(written), graph(written.graph) {}

  void read() {
    if (model.momenta == 0 || key("quadratic")) quadratic = constants(model.quadratic);
    ExpressionRows damping = constants(model.dissipation);
    if (model.momenta > 0) take_point_mass(damping);
    form.energy = key("energy") ? scope.read(key("energy"), Scope::Reader::state) : energy_of_matrices();
    form.interconnection = rows_of(key("interconnection"), model.n, constants(model.interconnection));
    form.dissipation = dissipation(damping);
    form.ports = rows_of(key("ports"), -1, constants(model.ports));
    form.disturbance_ports = rows_of(key("disturbance_ports"), -1, form.ports);
  }

 private:
  Value key(std::string_view name) const { return own_or_shared(node, shared, name); }

  // Its numbers are the last three parameters.
  void take_point_mass(ExpressionRows& damping) {
    const std::size_t first = form.parameters.size() - 3;
    const int d = model.momenta;
    for (int c = 0; c < d; ++c) damping[c][c] = form.parameter(first + 2);
    if (key("quadratic")) return;
    quadratic.assign(model.n, Expressions(model.n));
    for (int c = 0; c < d; ++c) {
      quadratic[c][c] = graph.quotient(graph.number(1), form.parameter(first));
      if (!model.virtual_stiffness) quadratic[d + c][d + c] = form.parameter(first + 1);
    }
  }

  Expressions row_of(const Value& list) {
    if (std::ssize(list) != model.n)
      list.fail(fmt::format("has {} entries, but needs {}, one for each of `states`", list.size(), model.n));
    Expressions row;
    for (int c = 0; c < model.n; ++c) row.push_back(scope.read(list.at(c), Scope::Reader::state));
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

  ExpressionRows dissipation(const ExpressionRows& otherwise) {
    const Value list = key("dissipation");
    if (list.size() == 0 || list.at(0).is_list()) return rows_of(list, model.n, otherwise);
    const Expressions diagonal = row_of(list);
    ExpressionRows rows(model.n, Expressions(model.n));
    for (int r = 0; r < model.n; ++r) rows[r][r] = diagonal[r];
    return rows;
  }

  Expressions constants(std::span<const double> values) {
    Expressions row;
    for (const double value : values) row.push_back(graph.number(value));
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
    Expressions errors;
    for (int r = 0; r < model.n; ++r) errors.push_back(graph.sum(form.errors[r], -form.shifts[r]));
    Expressions forces;
    for (const Expressions& row : quadratic) forces.push_back(graph.dot(row, errors));
    Expression energy = graph.product(graph.number(0.5), graph.dot(forces, errors));
    for (const Ridge& ridge : model.ridges) {
      const Expression along = graph.dot(constants(ridge.direction), errors);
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

  const Value& node;
  const Value& shared;
  const NodeModel& model;
  Scope& scope;
  ModelForm& form;
  ExpressionGraph& graph;
  ExpressionRows quadratic;
};

}  // namespace

void read_energy_form(const Value& node, const Value& shared, const NodeModel& model, Scope& scope, ModelForm& form) {
  EnergyReader(node, shared, model, scope, form).read();
}

}  // namespace phleet::host
