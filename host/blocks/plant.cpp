#include "host/blocks/plant.hpp"

#include <algorithm>

#include "host/expressions/model_form.hpp"

namespace phleet::host::tracing {
namespace {

using kernels::Factor;

// Zeros are structure. So are ±1 `in_wiring`, where they only say what is joined to what.
Value coefficient(NodeTrace& node, const NodeTrace::Number& read, bool in_wiring = false) {
  if (!node.loop.zeros_are_structure) return node.number(read);
  const std::optional<double> fixed = node.structure([=](const NodeModel& model) {
    const double value = read(model);
    return value == 0 || (in_wiring && std::abs(value) == 1) ? std::optional(value) : std::nullopt;
  });
  return fixed ? Value(*fixed) : node.number(read);
}

ValueRows coefficients(NodeTrace& node, Matrix NodeModel::* matrix, bool in_wiring) {
  const auto [height, width] =
      node.structure([=](const NodeModel& model) { return std::pair((model.*matrix).rows, (model.*matrix).columns); });
  ValueRows rows(height);
  for (int r = 0; r < height; ++r) {
    for (int c = 0; c < width; ++c)
      rows[r].push_back(coefficient(node, [=](const NodeModel& model) { return (model.*matrix)(r, c); }, in_wiring));
  }
  return rows;
}

bool has_large_matrices(const NodeModel& model, bool skips_zeros) {
  return model.momenta == 0 && model.n * model.n > most_unrolled_entries &&
         std::ranges::any_of(std::array{&model.interconnection, &model.dissipation, &model.quadratic, &model.ports},
                             [&](const Matrix* matrix) {
                               const auto zeros = skips_zeros ? std::ranges::count(matrix->entries, 0.0) : 0;
                               return std::ssize(matrix->entries) - zeros > most_unrolled_entries;
                             });
}

ValueRows difference(ValueRows a, const ValueRows& b) {
  for (std::size_t r = 0; r < a.size(); ++r) a[r] = a[r] - b[r];
  return a;
}

Value ridge_function(kernels::RidgeShape shape, const Value& s) {
  if (shape == kernels::RidgeShape::cosine) return -apply(Operation::cos, s);
  if (shape == kernels::RidgeShape::quartic) return 0.25 * ((s * s) * (s * s));
  return apply(Operation::logcosh, s);
}

Value ridge_slope(kernels::RidgeShape shape, const Value& s) {
  if (shape == kernels::RidgeShape::cosine) return apply(Operation::sin, s);
  return shape == kernels::RidgeShape::quartic ? s * s * s : apply(Operation::tanh, s);
}

// Σ gain · [φ(aᵀe + c) − φ(c) − φ′(c) aᵀe]
Value ridge_energy(NodeTrace& node, const Values& error) {
  Value energy;
  const std::size_t ridges = node.structure([](const NodeModel& model) { return model.ridges.size(); });
  for (std::size_t k = 0; k < ridges; ++k) {
    const auto read = [&](auto of_ridge, bool in_wiring = false) {
      return coefficient(node, [=](const NodeModel& model) { return of_ridge(model.ridges[k]); }, in_wiring);
    };
    const auto shape = node.structure([=](const NodeModel& model) { return model.ridges[k].shape; });
    Value along;
    for (std::size_t r = 0; r < error.size(); ++r)
      along += read([=](const Ridge& ridge) { return ridge.direction[r]; }, true) * error[r];
    const Value offset = read([](const Ridge& ridge) { return ridge.offset; });
    energy +=
        read([](const Ridge& ridge) { return ridge.gain; }) *
        (ridge_function(shape, along + offset) - ridge_function(shape, offset) - ridge_slope(shape, offset) * along);
  }
  return energy;
}

}  // namespace

PlantBlock::PlantBlock(ModelBlock& own) : input_factor(own.node.factor(Factor::input)), model(own) {
  NodeTrace& node = model.node;
  const ModelForm::Plant plant = model.form != nullptr ? model.form->plant : ModelForm::Plant::matrices;
  const bool is_large = node.structure([skips_zeros = node.loop.zeros_are_structure](const NodeModel& its) {
    return its.energy_form() == nullptr && !its.has_dynamics() && has_large_matrices(its, skips_zeros);
  });
  if (plant == ModelForm::Plant::energy) energy = from_expressions();
  if (plant == ModelForm::Plant::matrices) energy = is_large ? from_large_matrices(node) : from_matrices(node);
  energy_gradient = node.gradient(energy, model.state);
  disturbance = node.disturbance(node.structure([](const NodeModel& its) { return its.disturbance_ports.rows; }));

  if (!node.structure([](const NodeModel& its) { return its.virtual_stiffness.has_value(); })) return;
  const auto position = std::span(model.error).last(model.error.size() / 2);
  virtual_energy =
      node.number([](const NodeModel& its) { return its.virtual_stiffness.value_or(0) / 2; }) * dot(position, position);
}

Values PlantBlock::output(const Values& inflows) const {
  if (model.form == nullptr || !model.form->has_outputs) return ports(energy_gradient);
  model.set(&ModelForm::measured_inflows, inflows);
  return model(model.form->outputs);
}

Values PlantBlock::rate(const Values& input, const Values& inflows) const {
  if (model.form != nullptr && model.form->plant == ModelForm::Plant::dynamics) {
    model.set(&ModelForm::inputs, input);
    model.set(&ModelForm::inflows, inflows);
    model.set(&ModelForm::disturbances, disturbance);
    return model(model.form->rates);
  }
  const Values drift = structure(energy_gradient) + spared * dissipation(energy_gradient);
  return disturbance_ports.transposed()(disturbance, ports.transposed()(input, drift));
}

// V = ½ eᵀQe + the ridges. A sample's factors scale Q, the ridges and R; or a point mass's mass, spring and friction.
Value PlantBlock::from_matrices(NodeTrace& node) {
  ValueRows damping = coefficients(node, &NodeModel::dissipation, false);
  for (Values& row : damping) row = node.factor(Factor::dissipation) * row;
  structure = difference(coefficients(node, &NodeModel::interconnection, true), damping);
  ports = coefficients(node, &NodeModel::ports, true);
  disturbance_ports = coefficients(node, &NodeModel::disturbance_ports, true);

  const Values& error = model.error;
  const auto [momenta, is_virtual] =
      node.structure([](const NodeModel& its) { return std::pair(its.momenta, its.virtual_stiffness.has_value()); });
  const ValueRows quadratic = coefficients(node, &NodeModel::quadratic, false);
  Value sum;
  for (int r = 0; r < (is_virtual ? momenta : std::ssize(error)); ++r) {
    const Value factor = momenta == 0  ? node.factor(Factor::quadratic)
                         : r < momenta ? 1 / node.factor(Factor::mass)
                                       : node.factor(Factor::stiffness);
    sum += 0.5 * factor * quadratic[r][r] * (error[r] * error[r]);
    for (int c = 0; c < r; ++c) sum += 0.5 * factor * (quadratic[r][c] + quadratic[c][r]) * error[r] * error[c];
  }
  return sum + (momenta == 0 ? node.factor(Factor::ridges) : 1) * ridge_energy(node, error);
}

Value PlantBlock::from_large_matrices(NodeTrace& node) {
  const Values& error = model.error;
  node.structure([](const NodeModel& its) { return its.ports.rows; });
  structure = node.large_matrix(&NodeModel::structure);
  dissipation = node.large_matrix(&NodeModel::dissipation);
  spared = 1 - node.factor(Factor::dissipation);
  ports = node.large_matrix(&NodeModel::ports);
  disturbance_ports = node.large_matrix(&NodeModel::disturbance_ports);
  return 0.5 * node.factor(Factor::quadratic) * dot(error, node.large_matrix(&NodeModel::quadratic)(error)) +
         node.factor(Factor::ridges) * ridge_energy(node, error);
}

Value PlantBlock::from_expressions() {
  const ModelForm& form = *model.form;
  model.compute_plant();
  const auto rows_of = [&](const ExpressionRows& written) {
    ValueRows rows;
    for (const Expressions& row : written) rows.push_back(model(row));
    return rows;
  };
  structure = difference(rows_of(form.interconnection), rows_of(form.dissipation));
  ports = rows_of(form.ports);
  disturbance_ports = rows_of(form.disturbance_ports);
  return model(form.energy);
}

}  // namespace phleet::host::tracing
