#include "host/engine/tableau.hpp"

#include <numeric>

namespace phleet::host {

const Tableau& tableau_of(Integrator integrator) {
  static const std::array<Tableau, 4> tableaus{
      Tableau{{1.0}}, Tableau{{0.5}, {0, 1}}, Tableau{{0.5}, {0, 0.5}, {0, 0, 1}, {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6}},
      Tableau{{1.0 / 5},
              {3.0 / 40, 9.0 / 40},
              {44.0 / 45, -56.0 / 15, 32.0 / 9},
              {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
              {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
              {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84}}};
  return tableaus.at(static_cast<std::size_t>(integrator));
}

template <class Real>
kernels::Scheme<Real> make_scheme(const Problem& problem, Integration integration, bool has_step_error) {
  const Tableau& a = tableau_of(integration.integrator);
  const std::vector<double>& b = a.back();
  const auto times_delta = [&](double factor) {
    return static_cast<Real>(factor * problem.period() / integration.substeps);
  };
  kernels::Scheme<Real> scheme{};
  scheme.stages = static_cast<int>(a.size());
  scheme.substeps = static_cast<int>(problem.substeps_in_step(integration));
  scheme.tick_substeps = problem.is_sampled() ? integration.substeps : 0;
  scheme.has_step_error = has_step_error && scheme.stages > 1;
  scheme.length = times_delta(1);
  scheme.span = problem.is_sampled() ? 1 : problem.duration;
  scheme.parts = (problem.is_sampled() ? problem.sampling.rate : problem.steps) * integration.substeps;
  scheme.quotient = scheme.span / scheme.parts;
  scheme.inverse_first_node = static_cast<Real>(1 / a[0][0]);
  for (int s = 0; s < scheme.stages; ++s) {
    kernels::Stage<Real>& stage = scheme.stage[s];
    // The sum of the stage's row, without the rounding that would put the last stage just before the end.
    if (s > 0) stage.node = std::round(90 * std::accumulate(a[s - 1].begin(), a[s - 1].end(), 0.0)) / 90;
    stage.own = times_delta(a[s][s]);
    stage.from_result = times_delta(b[s]);
    stage.effort_weight = static_cast<Real>(b[s] / scheme.substeps);
    for (int r = 0; r < s; ++r) {
      if (a[s][r] == 0) continue;
      stage.earlier[stage.earlier_count++] = {r, times_delta(a[s][r])};
      scheme.stage[r].slope_is_reused = true;
    }
    for (int r = s + 1; r < scheme.stages; ++r) {
      if (a[r - 1][s] != 0) stage.later[stage.later_count++] = {r, times_delta(a[r - 1][s])};
    }
    // Δz − δ f(z) = δ Σ b_s k_s − δ k_0
    if (scheme.has_step_error) stage.later[stage.later_count++] = {0, times_delta(b[s] - (s == 0 ? 1 : 0))};
  }
  return scheme;
}

template kernels::Scheme<float> make_scheme(const Problem&, Integration, bool);
template kernels::Scheme<double> make_scheme(const Problem&, Integration, bool);

}  // namespace phleet::host
