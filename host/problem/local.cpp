#include "host/problem/local.hpp"

#include <utility>

#include "host/expressions/model_form.hpp"
#include "host/problem/ridge.hpp"

namespace phleet::host {
namespace {

// Room for so many vertices, with the values of the symbols that the model is written in.
std::vector<double> with_symbols(const Node& node, const std::vector<double>& x, const Circumstances& given,
                                 int vertices) {
  const NodeModel& model = *node.model;
  const ModelForm& form = *model.form;
  std::vector<double> values(vertices);
  for (std::size_t k = 0; k < form.parameters.size(); ++k) {
    values[form.parameters[k].id] = model.parameters[k];
    values[form.factors[k].id] = given.factors.empty() ? 1 : given.factors[k];
  }
  for (std::size_t k = 0; k < form.uncertain.size(); ++k) {
    values[form.nominals[k].id] = model.uncertain_at(k).nominal;
    values[form.uncertain[k].id] = given.uncertain.empty() ? model.uncertain_at(k).nominal : given.uncertain[k];
  }
  values[form.time.id] = given.time;
  for (std::size_t k = 0; k < form.signals.size(); ++k) values[form.signals[k].id] = model.signals[k].at(given.time);
  for (std::size_t k = 0; k < form.gains.size(); ++k) values[form.gains[k].id] = model.gains[k].key;
  for (std::size_t r = 0; r < x.size(); ++r) {
    values[form.targets[r].id] = node.target[r];
    values[form.errors[r].id] = x[r] - node.target[r];
  }
  return values;
}

std::vector<double> values_in(std::span<const double> values, const Expressions& results) {
  std::vector<double> all;
  for (const Expression x : results) all.push_back(value_in(values, x));
  return all;
}

// One of the form's slopes, with each of these adjoints 1 in turn.
Matrix jacobian_of(const ModelForm& form, std::vector<double> values, const Expressions& adjoints,
                   const Expressions& columns) {
  Matrix slopes(static_cast<int>(adjoints.size()), static_cast<int>(columns.size()));
  for (int r = 0; r < slopes.rows && slopes.columns > 0; ++r) {
    values[adjoints[r].id] = 1;
    form.graph.evaluate(values);
    std::ranges::copy(values_in(values, columns), &slopes(r, 0));
    values[adjoints[r].id] = 0;
  }
  return slopes;
}

// In the states, under inputs of 1.
Matrix jacobian_of(const Node& node, const std::vector<double>& x, const Expressions& adjoints) {
  const ModelForm& form = *node.model->form;
  std::vector<double> values = with_symbols(node, x, {}, form.graph.size());
  for (const Expression input : form.inputs) values[input.id] = 1;
  return jacobian_of(form, std::move(values), adjoints, form.slopes.errors);
}

Matrix transpose_of(const Matrix& a) {
  Matrix result(a.columns, a.rows);
  for (int k = 0; k < std::ssize(a.entries); ++k) result(k % a.columns, k / a.columns) = a.entries[k];
  return result;
}

std::vector<double> times_vector(const Matrix& a, const std::vector<double>& x) {
  Matrix column(a.columns, 1);
  column.entries = x;
  return product_of(a, column).entries;
}

// `values` are those of the form's vertices, if it has one.
std::vector<double> inputs_at(const Node& node, const std::vector<double>& x, std::span<const double> values) {
  const NodeModel& model = *node.model;
  std::vector<double> inputs =
      model.has_own_drive() ? values_in(values, model.form->drive) : std::vector<double>(model.inputs);
  for (int c = 0; c < model.inputs; ++c) {
    // Where the plant is given by matrices, Q has this spring.
    if (model.virtual_stiffness && model.energy_form() != nullptr)
      inputs[c] = *model.virtual_stiffness * (node.target[model.inputs + c] - x[model.inputs + c]);
    inputs[c] = std::clamp(inputs[c], model.limit_of(c).low, model.limit_of(c).high);
  }
  return inputs;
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

}  // namespace

LocalValues values_at(const Node& node, const std::vector<double>& x, const Circumstances& given) {
  if (node.model->energy_form() == nullptr) return values_of_matrices(node, x);
  const ModelForm& form = *node.model->form;
  std::vector<double> values = with_symbols(node, x, given, form.written_vertices);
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

std::vector<double> motion_at(const NodeModel& model, double time) {
  if (!model.has_motion()) return std::vector<double>(model.n);
  const Node still{{std::shared_ptr<const NodeModel>(), &model}, {}, {}, 0, {}};
  std::vector<double> values = with_symbols(still, {}, {time}, model.form->graph.size());
  model.form->graph.evaluate(values);
  return values_in(values, model.form->motion);
}

std::vector<double> motion_at(const PlantSpec& plant, double time) {
  std::vector<double> all;
  std::vector<double> own;
  const NodeModel* last = nullptr;
  for (const Node& node : plant.nodes) {
    if (std::exchange(last, node.model.get()) != node.model.get()) own = motion_at(*last, time);
    all.insert(all.end(), own.begin(), own.end());
  }
  return all;
}

Node with_target_at(Node node, double time) {
  std::ranges::transform(node.target, motion_at(*node.model, time), node.target.begin(), std::plus{});
  return node;
}

std::vector<double> vertices_at(const Node& node, const std::vector<double>& x, const Circumstances& given,
                                const std::vector<double>& inputs) {
  const ModelForm& form = *node.model->form;
  std::vector<double> values = with_symbols(node, x, given, form.graph.size());
  form.graph.evaluate(values);
  const std::vector<double> applied = inputs.empty() ? inputs_at(node, x, values) : inputs;
  for (std::size_t c = 0; c < form.inputs.size(); ++c)
    values[form.inputs[c].id] = values[form.applied[c].id] = applied[c];
  form.graph.evaluate(values);
  return values;
}

DrivenValues driven_values_at(const Node& node, const std::vector<double>& x, const Circumstances& given) {
  const NodeModel& model = *node.model;
  const std::vector<double> values = model.form ? vertices_at(node, x, given) : std::vector<double>{};
  DrivenValues at{inputs_at(node, x, values), {}, {}};
  if (model.form) {
    at.rates = values_in(values, model.form->rates);
    at.outputs = values_in(values, model.form->outputs);
  }
  if (!at.rates.empty()) return at;
  const std::vector<double> gradient = values_of_matrices(node, x).gradient;
  at.rates = times_vector(model.structure(), gradient);
  std::ranges::transform(at.rates, times_vector(transpose_of(model.ports), at.inputs), at.rates.begin(), std::plus{});
  if (!model.has_own_outputs()) at.outputs = times_vector(model.ports, gradient);
  return at;
}

DrivenSlopes driven_slopes_at(const Node& node, const std::vector<double>& x) {
  const NodeModel& model = *node.model;
  const ModelForm& form = *model.form;
  const std::vector<double> values = vertices_at(node, x, {});
  const auto of = [&](const Expressions& rows, const Expressions& columns) {
    return jacobian_of(form, values, rows, columns);
  };
  DrivenSlopes slopes{of(form.rate_adjoints, form.slopes.errors),       of(form.rate_adjoints, form.slopes.inputs),
                      of(form.rate_adjoints, form.slopes.disturbances), of(form.rate_adjoints, form.slopes.inflows),
                      of(form.output_adjoints, form.slopes.errors),     of(form.output_adjoints, form.slopes.inflows),
                      of(form.drive_adjoints, form.slopes.errors),      of(form.drive_adjoints, form.slopes.commands)};
  if (form.plant == ModelForm::Plant::matrices) {
    slopes.rate_by_state = rate_slopes_at(node, x);
    slopes.rate_by_input = transpose_of(model.ports);
    slopes.rate_by_disturbance = transpose_of(model.disturbance_ports);
    if (!form.has_outputs) slopes.output_by_state = output_slopes_at(node, x);
  }
  if (form.has_drive) return slopes;
  slopes.input_by_state = Matrix(model.inputs, model.n);
  slopes.input_by_command = Matrix(model.inputs, model.inputs);
  for (int c = 0; c < model.inputs; ++c) slopes.input_by_command(c, c) = 1;
  return slopes;
}

Matrix hessian_at(const Node& node, const std::vector<double>& x) {
  const NodeModel& model = *node.model;
  if (model.energy_form() != nullptr) return jacobian_of(node, x, model.form->gradient_adjoints);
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
  return model.energy_form() != nullptr ? jacobian_of(node, x, model.form->output_adjoints)
                                        : product_of(model.ports, hessian_at(node, x));
}

Matrix rate_slopes_at(const Node& node, const std::vector<double>& x) {
  const NodeModel& model = *node.model;
  return model.energy_form() != nullptr ? jacobian_of(node, x, model.form->rate_adjoints)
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
