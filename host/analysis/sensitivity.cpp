#include "host/analysis/sensitivity.hpp"

#include <fmt/format.h>

#include <numeric>

#include "host/io/limits.hpp"
#include "host/problem/spectrum.hpp"
#include "host/system/machine.hpp"

namespace phleet::host {

constexpr int most_entries_at_once = 1 << 23;

void check_sensitivity(const Problem& problem, int end) {
  const int size = problem.closed_loop_states();
  if (size > limits::sensitivity_states) {
    throw InputError(fmt::format(
        "sensitivity: the closed loop has {} states, and the limit for dense matrices is {}. Use a smaller network",
        size, limits::sensitivity_states));
  }
  if (end < 1 || end > limits::steps)
    throw InputError(fmt::format("--end: is {}, but must be a step from 1 to the limit of {}", end, limits::steps));
  require_memory(8.0 * size * (8.0 * size + end), "these sensitivities");
}

SensitivityResult sensitivity(Engine& engine, const Scenario& scenario, int end, const Options& options) {
  const Problem& problem = engine.problem();
  check_sensitivity(problem, end);
  SensitivityResult result{std::vector<double>(end), std::vector<double>(end), end};
  const auto measure = [&](int k, const Matrix& of) {
    result.frobenius[k] = std::sqrt(std::inner_product(of.entries.begin(), of.entries.end(), of.entries.begin(), 0.0));
    result.spectral[k] = std::isfinite(result.frobenius[k]) ? greatest_stretch(of, options.should_stop) : NAN;
    if (options.on_progress) options.on_progress("steps", end - k, end);
  };

  // Messages on their way are no part of the state, so with them the steps' Jacobians do not multiply.
  if (Samples::of({&scenario, 1}).need_scenarios(problem)) {
    const int at_once = std::max(most_entries_at_once / problem.closed_loop_states() / problem.closed_loop_states(), 1);
    for (int last = end; last > 0; last -= at_once) {
      const int first = std::max(last - at_once, 0);
      const std::vector<Matrix> all = engine.jacobians(scenario, {problem.integration, end}, {first, last});
      for (int k = last - 1; k >= first; --k) measure(k, all[1 + k - first]);
    }
    return result;
  }

  Starts states;
  engine.trace(scenario, {problem.integration, end - 1}, 1,
               [&](Snapshot&& snapshot) { states.push_back(std::move(snapshot.state)); });
  Matrix product;
  for (int k = end - 1; k >= 0; --k) {
    Matrix step = std::move(engine.jacobians({states[k]}, {problem.integration, 1, k}).front());
    if (k == end - 1) {
      product = std::move(step);
    } else {
      engine.multiply(product, step);
    }
    measure(k, product);
  }
  return result;
}

}  // namespace phleet::host
