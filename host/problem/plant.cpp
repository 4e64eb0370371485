#include "host/problem/plant.hpp"

#include "host/expressions/model_form.hpp"

namespace phleet::host {

Matrix NodeModel::structure() const {
  Matrix result = interconnection;
  std::ranges::transform(result.entries, dissipation.entries, result.entries.begin(), std::minus{});
  return result;
}

const ModelForm* NodeModel::energy_form() const {
  return form && form->plant == ModelForm::Plant::energy ? form.get() : nullptr;
}

bool NodeModel::has_dynamics() const { return form && form->plant == ModelForm::Plant::dynamics; }
bool NodeModel::has_own_outputs() const { return form && form->has_outputs; }
bool NodeModel::has_own_drive() const { return form && form->has_drive; }
bool NodeModel::has_motion() const { return form && !std::ranges::all_of(form->shifts, &Expression::is_zero); }

std::vector<bool> NodeModel::states_of_drive() const {
  std::vector<bool> is_read(n);
  if (form) {
    Expressions results = form->drive;
    results.insert(results.end(), form->memory_rates.begin(), form->memory_rates.end());
    is_read = form->reads(results, form->errors);
  }
  if (virtual_stiffness) std::fill(is_read.begin() + n / 2, is_read.end(), true);
  return is_read;
}

FactorRange PlantSpec::factor_range(const NodeModel& model, int slot) const {
  const bool is_shared = slot >= first_shared_factor;
  const std::vector<Uncertain>& list = is_shared ? *shared_uncertain : model.uncertain;
  const std::ptrdiff_t k = slot - (is_shared ? first_shared_factor : std::ssize(model.spread));
  if (k < 0 || k >= std::ssize(list)) return {.reach = model.spread_of(slot)};
  const auto [low, high] = list[k].range;
  return {(low + high) / 2, (high - low) / 2, list[k].nominal, &list[k]};
}

std::vector<double> PlantSpec::nominal_factors() const {
  std::vector<double> all;
  for (const Node& node : nodes) {
    for (int slot = 0; slot < factors; ++slot) all.push_back(factor_range(*node.model, slot).nominal);
  }
  return all;
}

std::vector<double> PlantSpec::start() const {
  std::vector<double> row;
  for (const Node& node : nodes) row.insert(row.end(), node.start.begin(), node.start.end());
  return row;
}

std::vector<double> PlantSpec::target() const {
  std::vector<double> row;
  for (const Node& node : nodes) row.insert(row.end(), node.target.begin(), node.target.end());
  return row;
}

}  // namespace phleet::host
