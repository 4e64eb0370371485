#pragma once

#include "tests/support/fixtures.hpp"

namespace phleet::tests {

// Both engines give the same loss, gradient and evaluations on a batch that each draws for itself.
inline void expect_agreement(host::Engine& engine, host::Engine& reference, std::int64_t batch, double tolerance) {
  const host::Samples samples = drawn(engine.problem(), batch);
  const Gradient got = gradient_of(engine, samples);
  const Gradient want = gradient_of(reference, samples);
  EXPECT_LT(relative_error(terms_of(got.loss), terms_of(want.loss)), tolerance);
  EXPECT_LT(relative_error(got.values, want.values), tolerance);

  const auto runs = evaluations_of(engine, samples);
  const auto wanted_runs = evaluations_of(reference, samples);
  ASSERT_EQ(runs.size(), batch);
  for (std::size_t s = 0; s < runs.size(); ++s) {
    const kernels::Outcome& outcome = runs[s].outcome;
    const kernels::Outcome& wanted = wanted_runs[s].outcome;
    EXPECT_LT(relative_error(runs[s].final_state, wanted_runs[s].final_state), tolerance);
    EXPECT_NEAR(outcome.cost, wanted.cost, tolerance * wanted.cost_size);
    EXPECT_NEAR(outcome.closest, wanted.closest, tolerance * std::max(1.0, wanted.closest));
    EXPECT_NEAR(outcome.excursion, wanted.excursion, tolerance * wanted.excursion);
    EXPECT_NEAR(outcome.excursion_slack, wanted.excursion_slack, tolerance * wanted.excursion);
    EXPECT_NEAR(outcome.plant_size, wanted.plant_size, tolerance * wanted.plant_size);
    EXPECT_EQ(outcome.furthest, wanted.furthest);
    EXPECT_EQ(std::pair(outcome.arrived, outcome.unharmed), std::pair(wanted.arrived, wanted.unharmed));
    EXPECT_EQ(outcome.contacts, wanted.contacts);
    if (wanted.closest > 0.01) {  // at 0, several pairs tie, and rounding gives the line of sight
      EXPECT_NEAR(outcome.closest_slack, wanted.closest_slack, tolerance * std::max(1.0, wanted.closest));
      EXPECT_EQ(std::pair(outcome.first, outcome.second), std::pair(wanted.first, wanted.second));
    }
  }
}

}  // namespace phleet::tests
