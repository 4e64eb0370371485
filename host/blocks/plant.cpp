#include "host/blocks/plant.hpp"

#include "host/expressions/plant_form.hpp"
#include "kernels/numerics/activation.hpp"

namespace phleet::host::tracing {
namespace {

using kernels::Factor;

// Zeros are structure. So are ±1 `in_wiring`, where they only say what is joined to what.
Value coefficient(NodeTrace& node, const NodeTrace::Number& read, bool in_wiring = false) {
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

Value ridge_function(kernels::RidgeShape shape, const Value& s) {
  if (shape == kernels::RidgeShape::cosine) return -apply(Operation::cos, s);
  if (shape == kernels::RidgeShape::quartic) return 0.25 * ((s * s) * (s * s));
  return apply(Operation::logcosh, s);
}

// gain · [φ(aᵀe + c) − φ′(c) aᵀe]. Only its gradient is used, so the constant φ(c) is left out.
Value ridge_energy(NodeTrace& node, std::size_t k, const Values& error) {
  const auto read = [&](auto of_ridge, bool in_wiring = false) {
    return coefficient(node, [=](const NodeModel& model) { return of_ridge(model.ridges[k]); }, in_wiring);
  };
  const auto shape = node.structure([=](const NodeModel& model) { return model.ridges[k].shape; });
  Value along;
  for (std::size_t r = 0; r < error.size(); ++r)
    along += read([=](const Ridge& ridge) { return ridge.direction[r]; }, true) * error[r];
  const Value offset = read([](const Ridge& ridge) { return ridge.offset; });
  const Value slope = read([](const Ridge& ridge) { return kernels::ridge_curve(ridge.shape, ridge.offset).slope; });
  const Value gain = read([](const Ridge& ridge) { return ridge.gain; });
  return gain * (ridge_function(shape, along + offset) - slope * along);
}

}  // namespace

PlantBlock::PlantBlock(NodeTrace& node)
    : error(node.declare_states(node.structure([](const NodeModel& model) { return model.n; }))),
      input_gain(node.factor(Factor::input)) {
  const PlantForm* const form = node.structure([](const NodeModel& model) { return model.form.get(); });
  energy_gradient = node.gradient(form != nullptr ? from_expressions(node, *form) : from_matrices(node), error);
  disturbance = node.disturbance(static_cast<int>(disturbance_ports.size()));
}

Values PlantBlock::rate(const Values& input) const {
  ValueRows structure;
  for (std::size_t r = 0; r < error.size(); ++r) structure.push_back(interconnection[r] - dissipation[r]);
  const Values driven = plus_product(structure * energy_gradient, transposed(ports), input_gain * input);
  return plus_product(driven, transposed(disturbance_ports), disturbance);
}

// V = ½ eᵀQe + the ridges. A sample's factors scale Q, the ridges and R; or a point mass's mass, spring and friction.
Value PlantBlock::from_matrices(NodeTrace& node) {
  interconnection = coefficients(node, &NodeModel::interconnection, true);
  ports = coefficients(node, &NodeModel::ports, true);
  disturbance_ports = coefficients(node, &NodeModel::disturbance_ports, true);
  dissipation = coefficients(node, &NodeModel::dissipation, false);
  for (Values& row : dissipation) row = node.factor(Factor::dissipation) * row;

  const int momenta = node.structure([](const NodeModel& model) { return model.momenta; });
  const ValueRows quadratic = coefficients(node, &NodeModel::quadratic, false);
  Value energy;
  for (int r = 0; r < std::ssize(error); ++r) {
    const Value factor = momenta == 0  ? node.factor(Factor::quadratic)
                         : r < momenta ? 1 / node.factor(Factor::mass)
                                       : node.factor(Factor::stiffness);
    energy += 0.5 * factor * quadratic[r][r] * (error[r] * error[r]);
    for (int c = 0; c < r; ++c) energy += 0.5 * factor * (quadratic[r][c] + quadratic[c][r]) * error[r] * error[c];
  }
  const std::size_t ridges = node.structure([](const NodeModel& model) { return model.ridges.size(); });
  for (std::size_t k = 0; k < ridges; ++k)
    energy += (momenta == 0 ? node.factor(Factor::ridges) : 1) * ridge_energy(node, k, error);
  return energy;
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
  interconnection = rows_of(form.interconnection);
  dissipation = rows_of(form.dissipation);
  ports = rows_of(form.ports);
  disturbance_ports = rows_of(form.disturbance_ports);
  return own(form.energy);
}

}  // namespace phleet::host::tracing
