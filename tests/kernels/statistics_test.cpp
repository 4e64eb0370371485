// A GPU sums up a sweep by sorting, and the host sample by sample.
#include <random>

#include "tests/support/fixtures.hpp"
#include "tests/support/random_problems.hpp"

namespace phleet::tests {
namespace {

PHLEET_ON_BOTH_DEVICES(Statistics);

// The order as the manual has it, with no keys.
auto in_manuals_order(const kernels::Outcome& o) {
  if (o.diverged) return std::tuple(0, 0.0, 0.0, 0.0, o.sample);
  return std::tuple(o.is_unsafe() ? 1 : 2, -o.danger, o.closest, std::isinf(o.closest) ? -o.cost : 0, o.sample);
}

// Drawn starts, many of which repeat, and some of which diverge.
host::ScenarioList starts_with_ties(host::Engine& engine, int count) {
  const host::ScenarioList different = drawn_scenarios(engine, 90);
  std::mt19937 random(1);
  host::ScenarioList all;
  for (int s = 0; s < count; ++s) {
    all.push_back(different[random() % different.size()]);
    if (random() % 40 == 0) all.back().start[0] = NAN;
  }
  return all;
}

TEST_P(Statistics, RankAndCountAsTheSamplesThemselvesDo) {
  const Names brief{"horizon.steps=1", "horizon.duration=0.05", "evaluation={integrator='euler',substeps=1}"};
  const auto with = [&](Names more) {
    more.insert(more.end(), brief.begin(), brief.end());
    return more;
  };
  for (const host::Problem& problem :
       {parsed(random_fleet(4, 3, 2), with({"perturbation.radius=0.8"})),
        parsed(random_fleet(4, 3, 2), with({"perturbation.radius=0.8", "models.robot.bounds=3"})),
        shipped("chain", with({"controller.slices=1"}))}) {
    const auto engine = host::make_engine(problem, random_weights(problem, 4), f32());
    const host::ScenarioList starts = starts_with_ties(*engine, 150);
    kernels::Summary want;
    std::vector<kernels::Outcome> all;
    for (const host::Evaluated& run : evaluations_of(*engine, host::Samples::of(starts))) {
      want.add(run.outcome);
      all.push_back(run.outcome);
    }
    std::ranges::sort(all, {}, in_manuals_order);
    const kernels::Summary got = engine->summarise(host::Samples::of(starts), {problem.evaluation, problem.steps});
    ASSERT_EQ(got.worst.size(), kernels::Summary::worst_count);
    for (std::size_t k = 0; k < got.worst.size(); ++k) EXPECT_EQ(got.worst[k].sample, all[k].sample) << k;
    EXPECT_GT(got.totals.diverged, 0);
    EXPECT_EQ(got.totals.unsafe, want.totals.unsafe);
    EXPECT_EQ(got.closest, want.closest);
    EXPECT_EQ(got.cost, want.cost);
    ASSERT_EQ(got.pairs.size(), want.pairs.size());
    for (const auto& [key, collisions] : want.pairs) EXPECT_EQ(got.pairs.at(key).count, collisions.count);
    EXPECT_EQ(got.totals.plant_size.sample, want.totals.plant_size.sample);

    const kernels::Margins margins{.tolerance = 0.01, .least_scale = {1, 1}, .of_integrator = {0.4, 0.2}};
    const kernels::Summary part =
        engine->summarise_but_close_calls(host::Samples::of(starts), {problem.evaluation, problem.steps}, margins);
    std::erase_if(all, [&](const kernels::Outcome& o) {
      return !margins.is_close_call(o, {problem.safe_distance, problem.has_bounds()});
    });
    std::ranges::sort(all, {}, &kernels::Outcome::sample);
    EXPECT_EQ(all.empty(), !problem.has_distances());
    EXPECT_TRUE(std::ranges::equal(part.close_calls, all, {}, &kernels::Outcome::sample, &kernels::Outcome::sample));
    EXPECT_EQ(part.totals.samples, 150 - std::ssize(all));
  }
}

}  // namespace
}  // namespace phleet::tests
