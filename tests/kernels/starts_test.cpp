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
template <class Statistic, class Cdf>
void expect_distribution(const Starts& starts, Statistic statistic, Cdf cdf) {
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

TEST_P(Draws, AreTheCpusInF64ToWithinRounding) {
  for (const std::string& shape : host::shape_names) {
    const host::Problem problem = two_nodes(shape);
    const Starts got = starts_of(problem, f32(), drawn(problem, 70));
    const Starts want = starts_of(problem, cpu_f64, drawn(problem, 70));
    for (std::size_t s = 0; s < want.size(); ++s) EXPECT_LT(relative_error(got[s], want[s]), 1e-5) << shape;
  }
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
