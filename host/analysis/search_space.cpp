#include "host/analysis/search_space.hpp"

#include "kernels/world/random.hpp"

#include <algorithm>
#include <numeric>

namespace phleet::host {
namespace {

using kernels::Perturbation;

double norm(std::span<const double> v) { return std::sqrt(std::inner_product(v.begin(), v.end(), v.begin(), 0.0)); }

void descend_in_box(double& value, double slope, double middle, double reach, double stride) {
  if (slope != 0) value = std::clamp(value - std::copysign(stride * reach, slope), middle - reach, middle + reach);
}

// Each node has a copy of a shared number, and so a part of its slope. This gives all of it to each.
std::vector<double> slopes_of_factors(const Problem& problem, const Scenario& gradient) {
  std::vector<double> slopes = gradient.factors;
  for (int slot = problem.first_shared_factor; slot < problem.factors; ++slot) {
    double sum = 0;
    for (std::size_t k = slot; k < slopes.size(); k += problem.factors) sum += slopes[k];
    for (std::size_t k = slot; k < slopes.size(); k += problem.factors) slopes[k] = sum;
  }
  return slopes;
}

}  // namespace

void project(const Problem& problem, const kernels::Draw& set, std::vector<double>& start,
             std::span<const double> unperturbed) {
  for (const Node& node : problem.nodes) {
    const std::span<const double> middle =
        unperturbed.empty() ? node.start : unperturbed.subspan(node.first_state, node.model->n);
    const std::span<double> x = std::span(start).subspan(node.first_state, node.model->n);
    const std::vector<double>& stretch = node.model->perturbation_scale;
    for (int r = 0; r < node.model->n; ++r) x[r] = stretch[r] > 0 ? (x[r] - middle[r]) / stretch[r] : 0;
    for (double& shift : x) {
      if (set.shape == Perturbation::box) shift = std::clamp(shift, -set.radius, set.radius);
      if (set.shape == Perturbation::orthant) shift = std::max(shift, 0.0);
    }
    if (set.shape == Perturbation::sphere && norm(x) == 0) x[std::ranges::max_element(stretch) - stretch.begin()] = 1;
    const double length = norm(x);
    const bool rescale = set.shape == Perturbation::sphere || (set.shape != Perturbation::box && length > set.radius);
    for (int r = 0; r < node.model->n; ++r)
      x[r] = middle[r] + stretch[r] * (rescale ? x[r] / length * set.radius : x[r]);
  }
}

// The set is a product over the nodes, so each node takes a full stride of its own, however small
// its share of the gradient. In a box, each entry does.
Scenario descend(const Problem& problem, const kernels::Draw& set, Scenario from, const Scenario& gradient,
                 double stride) {
  for (std::size_t i = 0; i < problem.nodes.size() && !gradient.start.empty(); ++i) {
    const Node& node = problem.nodes[i];
    const std::vector<double>& stretch = node.model->perturbation_scale;
    std::vector<double> slopes(stretch.size());
    std::ranges::transform(stretch, std::span(gradient.start).subspan(node.first_state), slopes.begin(),
                           std::multiplies{});
    const double length = norm(slopes);
    for (int r = 0; r < node.model->n; ++r) {
      const double scale = set.shape == Perturbation::box ? std::abs(slopes[r]) : length;
      if (scale > 0) from.start[node.first_state + r] -= stride * set.radius * stretch[r] * slopes[r] / scale;
    }
  }
  project(problem, set, from.start, from.unperturbed);
  const std::vector<double> slopes = slopes_of_factors(problem, gradient);
  for (int k = 0; k < std::ssize(slopes); ++k) {
    const FactorRange range = problem.factor_range(*problem.nodes[k / problem.factors].model, k % problem.factors);
    descend_in_box(from.factors[k], slopes[k], range.middle, range.reach, stride);
  }
  const std::vector<double>& amplitudes = problem.disturbance.amplitudes;
  for (std::size_t k = 0; k < gradient.disturbance.size(); ++k)
    descend_in_box(from.disturbance[k], gradient.disturbance[k], 0, amplitudes[k % amplitudes.size()], stride);
  return from;
}

std::optional<Scenario> with_flat_numbers_drawn(const Problem& problem, const kernels::Draw& set, Scenario from,
                                                const Scenario& gradient, int attempt) {
  bool has_any = false;
  const std::vector<double> slopes = slopes_of_factors(problem, gradient);
  for (int k = 0; k < std::ssize(slopes); ++k) {
    const auto [node, slot] = std::div(k, problem.factors);
    const FactorRange range = problem.factor_range(*problem.nodes[node].model, slot);
    if (range.uncertain == nullptr || range.reach == 0 || slopes[k] != 0) continue;
    const kernels::Address at{slot < problem.first_shared_factor ? node : 0, kernels::Address::parameters + slot,
                              attempt};
    const auto bits = kernels::random_bits(set, from.number, at);
    from.factors[k] = range.middle + range.reach * (2 * kernels::to_uniform<double>(bits.v[0]) - 1);
    has_any = true;
  }
  return has_any ? std::optional(std::move(from)) : std::nullopt;
}

double length_of(const Scenario& gradient) {
  return std::hypot(norm(gradient.start), norm(gradient.factors), norm(gradient.disturbance));
}

}  // namespace phleet::host
