#include "host/problem/local.hpp"

#include <fmt/format.h>

#include <cfloat>

#include "host/expressions/plant_form.hpp"
#include "host/problem/ridge.hpp"

namespace phleet::host {
namespace {

// Room for so many vertices, with the values of the symbols that the model is written in.
std::vector<double> with_symbols(const Node& node, const std::vector<double>& x, const std::vector<double>& factors,
                                 int vertices) {
  const PlantForm& form = *node.model->form;
  std::vector<double> values(vertices);
  for (std::size_t k = 0; k < form.parameters.size(); ++k) {
    values[form.parameters[k].id] = node.model->parameters[k];
    values[form.factors[k].id] = factors.empty() ? 1 : factors[k];
  }
  values[form.input_factor.id] = 1;
  for (std::size_t r = 0; r < x.size(); ++r) {
    values[form.targets[r].id] = node.target[r];
    values[form.errors[r].id] = x[r] - node.target[r];
  }
  return values;
}

// The adjoint of the error, with each of these adjoints 1 in turn.
Matrix jacobian_of(const Node& node, const std::vector<double>& x, const Expressions& adjoints) {
  const PlantForm& form = *node.model->form;
  std::vector<double> values = with_symbols(node, x, {}, form.graph.size());
  for (const Expression input : form.inputs) values[input.id] = 1;
  Matrix slopes(static_cast<int>(adjoints.size()), node.model->n);
  for (int r = 0; r < slopes.rows; ++r) {
    values[adjoints[r].id] = 1;
    form.graph.evaluate(values);
    for (int c = 0; c < slopes.columns; ++c) slopes(r, c) = value_in(values, form.error_adjoints[c]);
    values[adjoints[r].id] = 0;
  }
  return slopes;
}

double along(const Ridge& ridge, const Node& node, const std::vector<double>& x) {
  double total = 0;
  for (std::size_t r = 0; r < x.size(); ++r) total += ridge.direction[r] * (x[r] - node.target[r]);
  return total;
}

LocalValues values_of_matrices(const Node& node, const std::vector<double>& x) {
  const NodeModel& model = *node.model;
  LocalValues at{0,           std::vector<double>(model.n), model.interconnection, model.dissipation,
                 model.ports, model.disturbance_ports};
  for (int r = 0; r < model.n; ++r) {
    for (int c = 0; c < model.n; ++c) at.gradient[r] += model.quadratic(r, c) * (x[c] - node.target[c]);
    at.energy += (x[r] - node.target[r]) * at.gradient[r] / 2;
  }
  for (const Ridge& ridge : model.ridges) {
    const double s = along(ridge, node, x);
    const auto here = ridge_curve(ridge.shape, s + ridge.offset);
    const auto at_target = ridge_curve(ridge.shape, ridge.offset);
    at.energy += ridge.gain * (here.value - at_target.value - at_target.slope * s);
    for (int r = 0; r < model.n; ++r)
      at.gradient[r] += ridge.gain * (here.slope - at_target.slope) * ridge.direction[r];
  }
  return at;
}

// For one whose result is not a number, or too large.
std::string fault_of_operation(Operation operation, double a, double b, double result) {
  using enum Operation;
  if (std::abs(result) <= DBL_MAX)
    return fmt::format(
        "comes to {:.3g} on its way, which is too large for f32. Use --precision f64, or write it without such parts: "
        "tanh and logcosh have none",
        result);
  const std::string what = operation == sqrt     ? fmt::format("takes the root of {:.3g}", a)
                           : operation == log    ? fmt::format("takes the logarithm of {:.3g}", a)
                           : operation == power  ? fmt::format("raises {:.3g} to the power {:.3g}", a, b)
                           : operation == divide ? fmt::format("divides by {:.3g}", b)
                                                 : "overflows";
  return what + ". Keep the runs away from there, or write it so that it holds at every state";
}

}  // namespace

std::string first_fault_at(const Node& node, const std::vector<double>& x, double largest) {
  const PlantForm& form = *node.model->form;
  std::vector<double> values = with_symbols(node, x, {}, form.written_vertices);
  form.graph.evaluate(values);
  const ExpressionRows energy{form.gradient};  // a run needs no more of it
  for (const auto& [key, rows] : {std::pair{"the gradient of `energy`", &energy},
                                  {"`interconnection`", &form.interconnection},
                                  {"`dissipation`", &form.dissipation},
                                  {"`ports`", &form.ports},
                                  {"`disturbance_ports`", &form.disturbance_ports}}) {
    Expressions entries;
    for (const Expressions& row : *rows) entries.insert(entries.end(), row.begin(), row.end());
    const std::vector<bool> needed = form.graph.needed_for(entries);
    for (int id = 0; id < form.written_vertices; ++id) {
      const Vertex& v = form.graph[id];
      if (needed[id] && v.kind == Vertex::Kind::operation && !(std::abs(values[id]) <= largest))
        return fmt::format("{} of '{}' {}", key, node.model->name,
                           fault_of_operation(v.operation, values[v.a], values[v.b], values[id]));
    }
  }
  return {};
}

LocalValues values_at(const Node& node, const std::vector<double>& x, const std::vector<double>& factors) {
  if (!node.model->form) return values_of_matrices(node, x);
  const PlantForm& form = *node.model->form;
  std::vector<double> values = with_symbols(node, x, factors, form.written_vertices);
  form.graph.evaluate(values);
  const auto matrix = [&](const ExpressionRows& rows) {
    Matrix a(static_cast<int>(rows.size()), node.model->n);
    for (int r = 0; r < a.rows; ++r) {
      for (int c = 0; c < a.columns; ++c) a(r, c) = value_in(values, rows[r][c]);
    }
    return a;
  };
  return {value_in(values, form.energy),
          matrix({form.gradient}).entries,
          matrix(form.interconnection),
          matrix(form.dissipation),
          matrix(form.ports),
          matrix(form.disturbance_ports)};
}

Matrix hessian_at(const Node& node, const std::vector<double>& x) {
  const NodeModel& model = *node.model;
  if (model.form) return jacobian_of(node, x, model.form->gradient_adjoints);
  Matrix hessian = model.quadratic;
  for (const Ridge& ridge : model.ridges) {
    const double bend = ridge.gain * ridge_curve(ridge.shape, along(ridge, node, x) + ridge.offset).curvature;
    for (int r = 0; r < model.n; ++r) {
      for (int c = 0; c < model.n; ++c) hessian(r, c) += bend * ridge.direction[r] * ridge.direction[c];
    }
  }
  return hessian;
}

Matrix output_slopes_at(const Node& node, const std::vector<double>& x) {
  const NodeModel& model = *node.model;
  return model.form ? jacobian_of(node, x, model.form->output_adjoints) : product_of(model.ports, hessian_at(node, x));
}

Matrix rate_slopes_at(const Node& node, const std::vector<double>& x) {
  const NodeModel& model = *node.model;
  return model.form ? jacobian_of(node, x, model.form->rate_adjoints)
                    : product_of(model.structure(), hessian_at(node, x));
}

Matrix product_of(const Matrix& a, const Matrix& b) {
  Matrix result(a.rows, b.columns);
  for (int r = 0; r < a.rows; ++r) {
    for (int k = 0; k < a.columns; ++k) {
      if (a(r, k) == 0) continue;
      for (int c = 0; c < b.columns; ++c) result(r, c) += a(r, k) * b(k, c);
    }
  }
  return result;
}

}  // namespace phleet::host
