#include "host/problem/premises.hpp"

#include <fmt/format.h>

#include <cmath>

#include "host/problem/spectrum.hpp"

namespace phleet::host {
namespace {

constexpr double own_tolerance = 1e-9;

// How far each entry may be off. `scales` make the entries comparable, and turn those of Ω and R into rates.
class Allowance {
 public:
  Allowance(const Matrix& a, std::vector<double> factors, Slack given) : slack(given), scales(std::move(factors)) {
    for (int r = 0; r < a.rows; ++r) {
      for (int c = 0; c < a.columns; ++c) largest = std::max(largest, std::abs(scales[r] * a(r, c) * scales[c]));
    }
  }

  // For an entry whose own kin have this size.
  double operator()(int r, int c, double own) const {
    const double unit = scales[r] * scales[c];
    const double most = slack.time > 0 && unit > 0 ? 1 / (slack.time * unit) : INFINITY;
    return own_tolerance * std::min(own, most) + (unit > 0 ? slack.of_largest * std::min(largest / unit, most) : 0);
  }

 private:
  Slack slack;
  std::vector<double> scales;
  double largest = 0;
};

// A problem loads by the curvature of Q where that has any. How fast a fault makes energy depends on the ridges' too.
std::vector<double> scales_for(const NodeModel& model, Slack slack) {
  std::vector<double> scales = energy_scales(model);
  for (int r = 0; r < model.n && slack.time > 0; ++r) {
    for (const Ridge& ridge : model.ridges)
      scales[r] = std::max(scales[r], std::sqrt(std::abs(ridge.gain)) * std::abs(ridge.direction[r]));
  }
  return scales;
}

// By elimination, with more digits than the entries have: in double, a fault in the last of those would go unseen.
bool is_semidefinite(const Matrix& a, const std::vector<double>& diagonal_slack) {
  const int n = a.rows;
  std::vector<std::vector<long double>> rows(n, std::vector<long double>(n));
  for (int r = 0; r < n; ++r) {
    for (int c = 0; c <= r; ++c) rows[r][c] = (static_cast<long double>(a(r, c)) + a(c, r)) / 2;
    rows[r][r] += diagonal_slack[r] + 1e-18L * n * rows[r][r];
  }
  for (int k = 0; k < n; ++k) {
    if (rows[k][k] < 0) return false;
    for (int r = k + 1; r < n; ++r) {
      if (rows[r][k] == 0) continue;
      if (rows[k][k] == 0) return false;
      for (int c = k + 1; c <= r; ++c) rows[r][c] -= rows[r][k] * rows[c][k] / rows[k][k];
    }
  }
  return true;
}

// For a matrix that should equal −sign times its transpose.
std::string mirror_fault(const Matrix& a, double sign, const Allowance& allowance) {
  for (int r = 0; r < a.rows; ++r) {
    for (int c = r; c < a.columns; ++c) {
      const double own = std::max({std::abs(a(r, c)), std::abs(a(c, r)), std::sqrt(std::abs(a(r, r) * a(c, c)))});
      if (std::abs(a(r, c) + sign * a(c, r)) <= allowance(r, c, own)) continue;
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
  std::vector<double> slack(a.rows);
  for (int r = 0; r < a.rows; ++r) slack[r] = allowance(r, r, std::max(a(r, r), 0.0));
  if (is_semidefinite(a, slack)) return {};
  std::vector<double> roots;
  for (int r = 0; r < a.rows; ++r) {
    if (a(r, r) < -slack[r]) return fault(fmt::format("entry [{0}][{0}] is {1}. Make it 0 or more", r, a(r, r)));
    roots.push_back(std::sqrt(a(r, r) + slack[r]));
  }
  Matrix unit(a.rows, a.rows);
  for (int r = 0; r < a.rows; ++r) {
    unit(r, r) = 1;
    for (int c = 0; c < r; ++c) {
      const double most = roots[r] * roots[c];
      const double entry = (a(r, c) + a(c, r)) / 2;
      if (std::abs(entry) > most) {
        return fault(
            fmt::format("entry [{}][{}] is {}, but its diagonal entries allow only ±{:.3g}. Raise them, or lower it", c,
                        r, a(c, r), std::sqrt(std::max(a(r, r) * a(c, c), 0.0))));
      }
      unit(r, c) = unit(c, r) = most > 0 ? entry / most : 0;
    }
  }
  const double least = std::min(least_eigenvalue(unit), -1e-15);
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
  return mirror_fault(model.interconnection, 1, {model.interconnection, scales_for(model, slack), slack});
}

std::string dissipation_fault(const NodeModel& model, Slack slack) {
  const Allowance allowance(model.dissipation, scales_for(model, slack), slack);
  const std::string fault = mirror_fault(model.dissipation, -1, allowance);
  return fault.empty() ? definiteness_fault(model.dissipation, allowance) : fault;
}

std::string quadratic_fault(const NodeModel& model) {
  std::vector<double> inverses = energy_scales(model);
  for (double& scale : inverses) scale = scale > 0 ? 1 / scale : 0;
  return mirror_fault(model.quadratic, -1, {model.quadratic, inverses, slack_to_load});
}

}  // namespace phleet::host
