#include "host/analysis/sensitivity.hpp"

#include <fmt/format.h>

#include <numeric>

#include "host/problem/limits.hpp"
#include "host/problem/spectrum.hpp"
#include "host/system/machine.hpp"

namespace phleet::host {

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

SensitivityResult sensitivity(Engine& engine, const std::vector<double>& start, int end, const Options& options) {
  const Problem& problem = engine.problem();
  check_sensitivity(problem, end);

  Starts states;
  engine.trace(start, {problem.integration, end - 1}, 1,
               [&](Snapshot&& snapshot) { states.push_back(std::move(snapshot.state)); });
  SensitivityResult result{std::vector<double>(end), std::vector<double>(end), end};
  Matrix product;
  for (int k = end - 1; k >= 0; --k) {
    Matrix step = engine.jacobian(states[k], {problem.integration, 1, k});
    if (k == end - 1) {
      product = std::move(step);
    } else {
      engine.multiply(product, step);
    }
    result.frobenius[k] =
        std::sqrt(std::inner_product(product.entries.begin(), product.entries.end(), product.entries.begin(), 0.0));
    result.spectral[k] = std::isfinite(result.frobenius[k]) ? stretch(product).greatest : NAN;
    if (options.on_progress) options.on_progress("steps", end - k, end);
  }
  return result;
}

}  // namespace phleet::host
