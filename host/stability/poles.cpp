#include "host/stability/poles.hpp"

#include <algorithm>

#include "host/stability/arnoldi.hpp"
#include "host/stability/survey.hpp"

namespace phleet::host::stability {
namespace {

// The matrix of differences of the state and, for each tick of the delay, the states that others hear.
Poles all_poles(const TimedLoop& loop, const std::vector<int>& sent) {
  const Eigen::Index n = loop.size();
  const Eigen::Index width = std::ssize(sent);
  const Eigen::Index size = n + loop.delay_ticks() * width;
  Eigen::MatrixXd a = Eigen::MatrixXd::Zero(size, size);
  for_each_entry(loop.now, [&](int r, int c, double value) { a(r, c) = value; });
  for_each_entry(loop.late, [&](int r, int c, double value) {
    a(r, size - width + (std::ranges::lower_bound(sent, c) - sent.begin())) = value;
  });
  for (Eigen::Index k = n; k < size; ++k) {
    a(k, k) = -1 / loop.timing.period;
    a(k, k < n + width ? sent[k - n] : k - width) = 1 / loop.timing.period;
  }
  Poles poles{.values = {}, .are_all = true};
  for (const Complex difference : eigenvalues(a)) poles.values.push_back(loop.pole_of(difference));
  snap_poles(loop, poles.values);
  return poles;
}

Factors<Complex> characteristic(const TimedLoop& loop, Complex s, bool transposed = false) {
  const Sparse unit = identity(loop.size());
  return Factors<Complex>(
      {{loop.difference_of(s), &unit}, {-1, &loop.now}, {-std::exp(-s * loop.timing.delay), &loop.late}}, transposed);
}

// T′(s) v
ComplexVector slope_times(const TimedLoop& loop, Complex s, const ComplexVector& v) {
  const double delay = loop.timing.delay;
  ComplexVector result = std::exp(s * loop.timing.period) * v;
  add_product<ComplexVector>(loop.late, (delay * std::exp(-s * delay)) * v, result);
  return result;
}

// Successive linear problems (Ruhe, 1973): near σ, the poles are σ − 1/θ for the eigenvalues θ of T(σ)⁻¹ T′(σ). The
// shift follows the rightmost that is not at 0. Appends the poles that have converged.
void add_poles_near(const TimedLoop& loop, Complex shift, const Effort& effort, std::vector<Complex>& poles) {
  const int most_rounds = effort.sign_alone ? 5 : 10;
  const double lag = loop.timing.period + loop.timing.delay;
  const double tolerance = loop.tolerance();
  for (int round = 0; round < most_rounds; ++round) {
    const Factors<Complex> factors = characteristic(loop, shift);
    const Arnoldi<Complex> near([&](const ComplexVector& v) { return factors.solve(slope_times(loop, shift, v)); },
                                loop.size(), 16, effort.should_stop);
    std::vector<Complex> exact;
    std::optional<Complex> lead;
    double lead_error = 0;
    std::pair lead_rank{false, -HUGE_VAL};
    for (int k = 0; k < near.ritz.values.size(); ++k) {
      const Complex step = -1.0 / near.ritz.values[k];
      const Complex s = shift + step;
      const double blur = near.residuals[k] * std::abs(step);
      const double error = std::abs(step) * (blur + std::abs(step) * lag);
      if (!std::isfinite(error)) continue;
      if (blur < 1e-6 && std::abs(step) * lag < 0.1 && std::abs(s) <= tolerance + 2 * error) {
        if (error < 1e-6 * loop.speed) exact.emplace_back(0);
        continue;
      }
      if (error <= tolerance / 10 + 1e-8 * std::abs(s.real())) exact.push_back(s);
      const bool is_sharp = blur < 0.02 && std::abs(step) * lag < 0.2;
      const std::pair rank{is_sharp, is_sharp ? s.real() : -std::abs(step)};
      if (rank <= lead_rank) continue;
      lead = s;
      lead_error = error;
      lead_rank = rank;
    }
    if (effort.sign_alone && lead && lead_rank.first && std::abs(lead->real()) > 10 * lead_error + 1e-6 * loop.speed)
      exact.push_back(*lead);
    if (!lead || std::ranges::count(exact, *lead) > 0 || round + 1 == most_rounds) {
      snap_poles(loop, exact);
      poles.insert(poles.end(), exact.begin(), exact.end());
      return;
    }
    // To its right, so that of a cluster the rightmost is the nearest.
    shift = *lead + std::max(std::min(lead_error, std::abs(*lead - shift)) / 2, tolerance);
  }
}

// A survey shows where the rightmost poles lie, and shifts there make them exact.
Poles rightmost_poles(const TimedLoop& loop, const Effort& effort) {
  const Survey survey = survey_poles(loop, effort);
  Poles poles{.values = {}, .unseen = survey.unseen};
  if (effort.sign_alone && survey.is_clear) {
    for (const Sighting& sighting : survey.sightings) {
      if (sighting.is_sharp || sighting.pole.real() < 0) poles.values.push_back(sighting.pole);
    }
    return poles;
  }
  const std::size_t most_shifts = effort.sign_alone ? 3 : 6;
  std::vector<Complex> shifts;
  for (const Sighting& sighting : survey.sightings) {
    if (effort.sign_alone && sighting.pole.real() + sighting.bias <= 0) continue;
    const Complex shift = sighting.pole + std::max(sighting.blur, 1e-6 * loop.speed);
    const auto is_near = [&](Complex other) { return std::abs(other - shift) < sighting.blur; };
    if (shifts.size() < most_shifts && std::ranges::none_of(shifts, is_near)) shifts.push_back(shift);
  }
  // The slowest modes of a large network crowd at 0, where a survey cannot tell them apart.
  if (survey.has_slow_modes && !effort.sign_alone) shifts.emplace_back(std::max(survey.unseen, 1e-6 * loop.speed));
  if (effort.suspect) shifts.push_back(*effort.suspect);
  std::vector<Complex> found;
  for (const Complex shift : shifts) add_poles_near(loop, shift, effort, found);
  for (Complex pole : found) {
    if (loop.timing.period > 0 && std::abs(pole.imag()) * loop.timing.period > 3)
      pole.imag(std::arg(std::polar(1.0, pole.imag() * loop.timing.period)) / loop.timing.period);
    const double same = 1e-7 * std::abs(pole) + loop.tolerance();
    pole.imag(std::abs(pole.imag()) <= same ? 0 : std::abs(pole.imag()));
    if (std::ranges::none_of(poles.values, [&](Complex other) { return std::abs(other - pole) <= same; }))
      poles.values.push_back(pole);
  }
  // A sharp sighting stands, even if the shifts have lost it.
  for (const Sighting& sighting : survey.sightings) {
    const auto covers = [&](Complex pole) {
      return pole.real() >= sighting.pole.real() - sighting.blur - 1e-7 * loop.speed;
    };
    if (sighting.is_sharp && std::abs(sighting.pole.real()) > sighting.blur + 1e-6 * loop.speed &&
        std::ranges::none_of(poles.values, covers))
      poles.values.push_back(sighting.pole);
  }
  return poles;
}

}  // namespace

Poles poles_of(const TimedLoop& loop, const Effort& effort) {
  stop_if_asked(effort.should_stop);
  const std::vector<int> sent = used_columns(loop.late);
  const bool is_finite = loop.timing.period > 0 || sent.empty();
  if (is_finite && loop.size() + loop.delay_ticks() * std::ssize(sent) <= effort.dense_states) {
    Poles poles = all_poles(loop, sent);
    if (!poles.values.empty()) return poles;
  }
  return rightmost_poles(loop, effort);
}

// Inverse iteration, from just beside the pole.
Vector participation(const TimedLoop& loop, Complex pole) {
  if (loop.size() == 1) return Vector::Ones(1);
  const Complex shift = pole + 1e-9 * loop.speed;
  Vector shares = Vector::Ones(loop.size());
  for (const bool is_left : {false, true}) {
    const Factors<Complex> factors = characteristic(loop, shift, is_left);
    ComplexVector v = scattered(loop.size()).cast<Complex>();
    for (int round = 0; round < 3; ++round) v = factors.solve(v).normalized();
    shares = shares.cwiseProduct(v.cwiseAbs());
  }
  return shares / shares.sum();
}

}  // namespace phleet::host::stability
