#include "host/problem/premises.hpp"

#include <fmt/format.h>

#include <cmath>

#include "host/problem/spectrum.hpp"

namespace phleet::host {
namespace {

// How far each entry may be off for the sake of the others. `scales` make the entries comparable.
class Allowance {
 public:
  Allowance(const Matrix& a, std::vector<double> factors, Slack slack) : own(slack.own), scales(std::move(factors)) {
    for (int r = 0; r < a.rows; ++r) {
      for (int c = 0; c < a.columns; ++c)
        size = std::max(size, slack.largest * std::abs(scales[r] * a(r, c) * scales[c]));
    }
  }
  double operator()(int r, int c) const { return scales[r] > 0 && scales[c] > 0 ? size / scales[r] / scales[c] : 0; }

  double own;

 private:
  std::vector<double> scales;
  double size = 0;
};

// For a matrix that should equal −sign times its transpose.
std::string mirror_fault(const Matrix& a, double sign, const Allowance& allowance) {
  for (int r = 0; r < a.rows; ++r) {
    for (int c = r; c < a.columns; ++c) {
      const double own = std::max({std::abs(a(r, c)), std::abs(a(c, r)), std::sqrt(std::abs(a(r, r) * a(c, c)))});
      if (std::abs(a(r, c) + sign * a(c, r)) <= allowance.own * own + allowance(r, c)) continue;
      if (r == c) return fmt::format("is not skew-symmetric: entry [{0}][{0}] is {1}. Make the diagonal 0", r, a(r, r));
      return fmt::format("is not {}: entry [{}][{}] is {} and entry [{}][{}] is {}. Make them {}",
                         sign > 0 ? "skew-symmetric" : "symmetric", r, c, a(r, c), c, r, a(c, r),
                         sign > 0 ? "opposite" : "equal");
    }
  }
  return {};
}

// Scaled to a unit diagonal, a matrix has the same eigenvalues in all units.
std::string definiteness_fault(const Matrix& a, const Allowance& allowance) {
  const auto fault = [](const std::string& why) {
    return fmt::format("is not positive semidefinite, and would create energy: {}", why);
  };
  std::vector<double> roots;
  for (int r = 0; r < a.rows; ++r) {
    if (a(r, r) < -allowance(r, r)) return fault(fmt::format("entry [{0}][{0}] is {1}. Make it 0 or more", r, a(r, r)));
    roots.push_back(std::sqrt(a(r, r) + allowance(r, r)));
  }
  Matrix unit(a.rows, a.rows);
  for (int r = 0; r < a.rows; ++r) {
    unit(r, r) = 1;
    for (int c = 0; c < r; ++c) {
      const double most = roots[r] * roots[c];
      const double entry = (a(r, c) + a(c, r)) / 2;
      if (std::abs(entry) > (1 + allowance.own) * most) {
        return fault(
            fmt::format("entry [{}][{}] is {}, but its diagonal entries allow only ±{:.3g}. Raise them, or lower it", c,
                        r, a(c, r), std::sqrt(std::max(a(r, r) * a(c, c), 0.0))));
      }
      unit(r, c) = unit(c, r) = most > 0 ? entry / most : 0;
    }
  }
  const double least = least_eigenvalue(unit);
  if (least >= -std::max(allowance.own, 1e-15 * a.rows)) return {};
  return fault(fmt::format(
      "scaled to a unit diagonal, it has the eigenvalue {:.3g}. Check its signs, or raise its diagonal by {:.3g}%",
      least, -101 * least));
}

}  // namespace

std::vector<double> energy_scales(const NodeModel& model) {
  std::vector<double> scales;
  for (int r = 0; r < model.n; ++r) {
    double of_ridges = 0;
    for (const Ridge& ridge : model.ridges) of_ridges += std::abs(ridge.gain) * ridge.direction[r] * ridge.direction[r];
    scales.push_back(std::sqrt(model.quadratic(r, r) != 0 ? std::abs(model.quadratic(r, r)) : of_ridges));
  }
  return scales;
}

std::string interconnection_fault(const NodeModel& model, Slack slack) {
  return mirror_fault(model.interconnection, 1, {model.interconnection, energy_scales(model), slack});
}

std::string dissipation_fault(const NodeModel& model, Slack slack) {
  const Allowance allowance(model.dissipation, energy_scales(model), slack);
  const std::string fault = mirror_fault(model.dissipation, -1, allowance);
  return fault.empty() ? definiteness_fault(model.dissipation, allowance) : fault;
}

std::string quadratic_fault(const NodeModel& model) {
  std::vector<double> inverses = energy_scales(model);
  for (double& scale : inverses) scale = scale > 0 ? 1 / scale : 0;
  return mirror_fault(model.quadratic, -1, {model.quadratic, inverses, slack_to_load});
}

}  // namespace phleet::host
