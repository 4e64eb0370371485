#include "tests/support/fixtures.hpp"

namespace phleet::tests {
namespace {

PHLEET_ON_BOTH_DEVICES(Draws);

host::Problem two_nodes(const std::string& shape) {
  return parsed(R"(
    horizon = { duration = 1, steps = 1 }
    plant.nodes = [{ model = "m", start = [0] }, { model = "m", start = [0, 0, 0, 0, 0] }]
    models.m = {}
    controller.kind = "none"
    loss.control_weight = 1
    perturbation.radius = 2)",
                {"perturbation.shape=" + shape});
}

Starts starts_of(const host::Problem& problem, const Options& options, const host::Samples& samples) {
  Starts starts;
  host::make_engine(problem, {}, options)->evaluate(samples, {}, true, [&](host::Evaluated&& run) {
    starts.push_back(run.start);
  });
  return starts;
}

// Kolmogorov and Smirnov's test, at a level of about 1e-4.
template <class Samples, class Statistic, class Cdf>
void expect_distribution(const Samples& starts, Statistic statistic, Cdf cdf) {
  Vector values;
  std::ranges::transform(starts, std::back_inserter(values), statistic);
  std::ranges::sort(values);
  const auto count = static_cast<double>(values.size());
  double gap = 0;
  for (std::size_t i = 0; i < values.size(); ++i)
    gap = std::max(gap, std::abs(cdf(values[i]) - static_cast<double>(i) / count));
  EXPECT_LT(gap, 2.2 / std::sqrt(count));
}

double length_of_second(const Vector& x) { return std::hypot(std::hypot(x[1], x[2], x[3]), x[4], x[5]); }

TEST_P(Draws, EachShapeHasItsDistribution) {
  const auto draw = [&](const char* shape) {
    const host::Problem problem = two_nodes(shape);
    return starts_of(problem, f32(), drawn(problem, 4000));
  };
  const auto uniform = [](double x) { return (x + 2) / 4; };
  const Starts ball = draw("ball");
  expect_distribution(ball, length_of_second, [](double r) { return std::pow(r / 2, 5); });
  expect_distribution(ball, [](const Vector& x) { return x[0]; }, uniform);
  const Starts sphere = draw("sphere");
  EXPECT_THAT(sphere, testing::Each(testing::ResultOf(length_of_second, testing::DoubleNear(2, 1e-6))));
  expect_distribution(
      sphere, [](const Vector& x) { return x[5] / 2; }, [](double t) { return 0.5 + 0.75 * t - 0.25 * t * t * t; });
  const Starts gaussian = draw("gaussian");
  const Starts box = draw("box");
  for (int r = 0; r < 6; ++r) {
    // The sum is normal only if the two are independent.
    expect_distribution(
        gaussian, [r](const Vector& x) { return x[r] + x[(r + 1) % 6]; },
        [](double x) { return std::erfc(-x / 4) / 2; });
    expect_distribution(box, [r](const Vector& x) { return x[r]; }, uniform);
  }
  const Starts orthant = draw("orthant");
  EXPECT_THAT(orthant, testing::Each(testing::Each(testing::Ge(0))));
  expect_distribution(orthant, length_of_second, [](double r) { return r / 2; });
}

// Three point masses on a ring, for six steps of 0.5 with a tick in each.
host::ScenarioList worlds(const Names& overrides, const Options& options, std::int64_t count = 3000) {
  const host::Problem problem = parsed(R"(
    horizon = { duration = 3, steps = 6 }
    models.m = { kind = "point_mass", stiffness = 1, spread = { mass = 0.5, input = 0.25 } }
    plant.nodes = [{ model = "m", start = [0, 0, 0, 0] }, { model = "m", start = [0, 0, 1, 0], spread.input = 0 },
                   { model = "m", start = [0, 0, 2, 0] }]
    communication.graph = "ring"
    safety.distance = 0.1
    loss.control_weight = 1
    disturbance = { kind = "gust", amplitude = [1, 3], hold = 1.1, until = 2.4 }
    sampling = { rate = 2, loss = 0.25, noise = [2, 0.5] })",
                                       overrides);
  return whole_scenarios(*host::make_engine(problem, host::first_weights(problem), options), count);
}

auto entry_of(Vector host::Scenario::* part, int index) {
  return [=](const host::Scenario& scenario) { return (scenario.*part).at(index); };
}

auto uniform_within(double middle, double reach) {
  return [=](double x) { return (x - middle + reach) / (2 * reach); };
}

// To 4.5 standard deviations.
template <class Event>
void expect_share(const host::ScenarioList& scenarios, Event event, double share) {
  const auto count = static_cast<double>(scenarios.size());
  EXPECT_NEAR(static_cast<double>(std::ranges::count_if(scenarios, event)) / count, share,
              4.5 * std::sqrt(share * (1 - share) / count));
}

TEST_P(Draws, FactorsGustsNoiseAndLossesHaveTheirDistributions) {
  using host::Scenario;
  const host::ScenarioList all = worlds({}, f32());
  expect_distribution(all, entry_of(&Scenario::factors, 4), uniform_within(1, 0.5));
  expect_distribution(all, entry_of(&Scenario::factors, 3), uniform_within(1, 0.25));
  expect_share(all, [](const Scenario& s) { return s.factors[1] == 1 && s.factors[7] == 1; }, 1);
  expect_share(all, [](const Scenario& s) { return s.factors[0] > 1 && s.factors[3] > 1 && s.factors[4] > 1; }, 0.125);

  // A step has 6 entries of w, 6 of noise and 6 ways to lose a message. The gusts hold for 2 steps, and end at step 5.
  expect_distribution(all, entry_of(&Scenario::disturbance, 0), uniform_within(0, 1));
  expect_distribution(all, entry_of(&Scenario::disturbance, 27), uniform_within(0, 3));
  expect_share(
      all, [](const Scenario& s) { return s.disturbance[13] == s.disturbance[19] && s.disturbance[31] == 0; }, 1);
  expect_share(
      all, [](const Scenario& s) { return s.disturbance[6] > 0 && s.disturbance[12] > 0 && s.disturbance[8] > 0; },
      0.125);

  // These sums are normal only if their terms are independent: over ticks and nodes, and over ports.
  const auto normal = [](double variance) {
    return [=](double x) { return std::erfc(-x / std::sqrt(2 * variance)) / 2; };
  };
  expect_distribution(all, [](const Scenario& s) { return s.noise[0] + s.noise[2] + s.noise[6]; }, normal(12));
  expect_distribution(all, [](const Scenario& s) { return s.noise[10] + 4 * s.noise[11]; }, normal(8));

  for (int way = 0; way < 6; ++way) {
    expect_share(all, [=](const Scenario& s) { return s.lost[way] == 1; }, 0);
    expect_share(all, [=](const Scenario& s) { return s.lost[6 + way] == 1; }, 0.25);
    expect_share(all, [=](const Scenario& s) { return s.lost[6 + way] + s.lost[6 + (way + 1) % 6] == 2; }, 0.0625);
    expect_share(all, [=](const Scenario& s) { return s.lost[6 + way] + s.lost[12 + way] == 2; }, 0.0625);
  }
}

TEST_P(Draws, AStepHitsItsShareOfTheNodesAtAUniformStepAndStays) {
  using host::Scenario;
  host::ScenarioList all = worlds({"disturbance={kind='step',amplitude=2,share=0.6,until=1.1}"}, f32());
  for (int step = 0; step < 6; ++step) {
    expect_share(all, [=](const Scenario& s) { return s.disturbance[6 * step + 2] != 0; }, 0.2 * std::min(step + 1, 3));
    expect_share(
        all,
        [=](const Scenario& s) { return s.disturbance[6 * step] == 0 || s.disturbance[6 * step] == s.disturbance[30]; },
        1);
  }
  std::erase_if(all, [](const Scenario& s) { return s.disturbance[31] == 0; });
  expect_distribution(all, entry_of(&Scenario::disturbance, 31), uniform_within(0, 2));
}

TEST_P(Draws, AWorldIsTheCpusAndDependsOnTheSeed) {
  const host::Scenario want = worlds({}, cpu_f64, 40).back();
  const host::Scenario got = worlds({}, f32(), 40).back();
  const host::Scenario other = worlds({"training.seed=1"}, f32(), 40).back();
  for (const auto part :
       {&host::Scenario::factors, &host::Scenario::disturbance, &host::Scenario::noise, &host::Scenario::lost}) {
    EXPECT_LT(relative_error(got.*part, want.*part), 1e-5);
    EXPECT_GT(relative_error(other.*part, want.*part), 0.01);
  }
}

TEST_P(Draws, AreTheCpusInF64ToWithinRounding) {
  for (const std::string& shape : host::shape_names) {
    const host::Problem problem = two_nodes(shape);
    const Starts got = starts_of(problem, f32(), drawn(problem, 70));
    const Starts want = starts_of(problem, cpu_f64, drawn(problem, 70));
    for (std::size_t s = 0; s < want.size(); ++s) EXPECT_LT(relative_error(got[s], want[s]), 1e-5) << shape;
  }
}

TEST_P(Draws, ThatArePickedByNumberAreThoseOfABatch) {
  const host::Problem problem = two_nodes("ball");
  const std::vector<std::int64_t> numbers{41, 3, (std::int64_t{5} << 32U) + 7, 3, (1 << 24) + 1};
  const Starts picked = starts_of(problem, f32(), drawn(problem, 1).picked(numbers));
  ASSERT_EQ(picked.size(), numbers.size());
  for (std::size_t k = 0; k < numbers.size(); ++k)
    EXPECT_EQ(picked[k], starts_of(problem, f32(), drawn(problem, 1).part(numbers[k], 1))[0]);
}

TEST_P(Draws, DependOnSeedPurposeEpochAndSampleAndOnNothingElse) {
  const host::Problem problem = two_nodes("ball");
  const host::Samples base{{}, 37, 1, host::draw_for(problem, kernels::Purpose::sweep)};
  const Vector start = starts_of(problem, f32(), base)[0];
  EXPECT_EQ(starts_of(problem, f32(), drawn(problem, 50))[37], start);
  std::vector<host::Samples> others(5, base);
  others[0].draw.seed = 1;
  others[1].draw.seed = std::uint64_t{1} << 32U;
  others[2].draw.purpose = kernels::Purpose::training;
  others[3].draw.epoch = 1;
  others[4].first += std::int64_t{1} << 32U;
  for (const host::Samples& other : others) EXPECT_GT(relative_error(starts_of(problem, f32(), other)[0], start), 0.01);
}

}  // namespace
}  // namespace phleet::tests
