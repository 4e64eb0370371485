#include "host/blocks/plant.hpp"

#include <algorithm>

#include "host/expressions/plant_form.hpp"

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

PlantBlock::PlantBlock(NodeTrace& node)
    : error(node.declare_states(node.structure([](const NodeModel& model) { return model.n; }))),
      input_gain(node.factor(Factor::input)) {
  const PlantForm* const form = node.structure([](const NodeModel& model) { return model.form.get(); });
  const bool is_large = node.structure([skips_zeros = node.loop.zeros_are_structure](const NodeModel& model) {
    return !model.form && has_large_matrices(model, skips_zeros);
  });
  energy = form != nullptr ? from_expressions(node, *form) : is_large ? from_large_matrices(node) : from_matrices(node);
  energy_gradient = node.gradient(energy, error);
  disturbance = node.disturbance(node.structure([](const NodeModel& model) { return model.disturbance_ports.rows; }));
}

Values PlantBlock::rate(const Values& input) const {
  const Values drift = structure(energy_gradient) + spared * dissipation(energy_gradient);
  return disturbance_ports.transposed()(disturbance, ports.transposed()(input_gain * input, drift));
}

// V = ½ eᵀQe + the ridges. A sample's factors scale Q, the ridges and R; or a point mass's mass, spring and friction.
Value PlantBlock::from_matrices(NodeTrace& node) {
  ValueRows damping = coefficients(node, &NodeModel::dissipation, false);
  for (Values& row : damping) row = node.factor(Factor::dissipation) * row;
  structure = difference(coefficients(node, &NodeModel::interconnection, true), damping);
  ports = coefficients(node, &NodeModel::ports, true);
  disturbance_ports = coefficients(node, &NodeModel::disturbance_ports, true);

  const int momenta = node.structure([](const NodeModel& model) { return model.momenta; });
  const ValueRows quadratic = coefficients(node, &NodeModel::quadratic, false);
  Value sum;
  for (int r = 0; r < std::ssize(error); ++r) {
    const Value factor = momenta == 0  ? node.factor(Factor::quadratic)
                         : r < momenta ? 1 / node.factor(Factor::mass)
                                       : node.factor(Factor::stiffness);
    sum += 0.5 * factor * quadratic[r][r] * (error[r] * error[r]);
    for (int c = 0; c < r; ++c) sum += 0.5 * factor * (quadratic[r][c] + quadratic[c][r]) * error[r] * error[c];
  }
  return sum + (momenta == 0 ? node.factor(Factor::ridges) : 1) * ridge_energy(node, error);
}

Value PlantBlock::from_large_matrices(NodeTrace& node) {
  node.structure([](const NodeModel& model) { return model.ports.rows; });
  structure = node.large_matrix(&NodeModel::structure);
  dissipation = node.large_matrix(&NodeModel::dissipation);
  spared = 1 - node.factor(Factor::dissipation);
  ports = node.large_matrix(&NodeModel::ports);
  disturbance_ports = node.large_matrix(&NodeModel::disturbance_ports);
  return 0.5 * node.factor(Factor::quadratic) * dot(error, node.large_matrix(&NodeModel::quadratic)(error)) +
         node.factor(Factor::ridges) * ridge_energy(node, error);
}

Value PlantBlock::from_expressions(NodeTrace& node, const PlantForm& form) {
  Substitution own(form.graph);
  for (int k = 0; k < std::ssize(form.parameters); ++k) {
    own.set(form.parameters[k], node.number([=](const NodeModel& model) { return model.parameters[k]; }));
    own.set(form.factors[k], node.factor(Factor::parameters + k));
  }
  for (int r = 0; r < std::ssize(error); ++r) {
    own.set(form.targets[r], node.target(r));
    own.set(form.errors[r], error[r]);
  }
  own.run(form.written_vertices);
  const auto rows_of = [&](const ExpressionRows& written) {
    ValueRows rows;
    for (const Expressions& row : written)
      std::ranges::transform(row, std::back_inserter(rows.emplace_back()), std::cref(own));
    return rows;
  };
  structure = difference(rows_of(form.interconnection), rows_of(form.dissipation));
  ports = rows_of(form.ports);
  disturbance_ports = rows_of(form.disturbance_ports);
  return own(form.energy);
}

}  // namespace phleet::host::tracing
