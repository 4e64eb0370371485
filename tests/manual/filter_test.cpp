// The sensor's filter of docs/architecture.md, in every node's loop.
#include <numeric>

#include "tests/support/random_problems.hpp"

namespace phleet::tests {
namespace {

PHLEET_ON_BOTH_DEVICES(Filter);

TEST_P(Filter, GivesTheStepsOfItsEquation) {
  const host::Problem problem = parsed(R"(format_version = 1
horizon = { duration = 1.0, steps = 10, integrator = "euler" }
models.cart = { kind = "point_mass", dimensions = 1, mass = 1, stiffness = 1, damping = 0.5 }
plant.nodes = [{ model = "cart", start = [1, 2], target = [0, 0] }]
loss.control_weight = 1
controller = { kind = "mlp", layers = [], slices = 1 }
)");
  host::Weights weights = host::first_weights(problem);
  std::ranges::fill(weights.values, 0);
  host::WeightLayout(problem).weights_of(0).in(weights.values)[0] = -3;
  const auto engine = host::make_engine(problem, weights, f64());
  host::Evaluated got;
  engine->evaluate(drawn(problem, 1), {problem.integration, 10}, true,
                   [&](host::Evaluated&& run) { got = std::move(run); });
  double momentum = got.start.at(0);
  double position = got.start.at(1);
  double reading = 0;
  for (int step = 0; step < 10; ++step) {
    const double v = momentum;
    momentum += 0.1 * (-3 * reading - 0.5 * v - position);
    position += 0.1 * v;
    reading += 0.1 * (v - reading) / 0.2;
  }
  EXPECT_LT(relative_error(got.final_state, {momentum, position}), 1e-12);
}

TEST_P(Filter, HasItsAdjointDerived) {
  constexpr double nudge = 1e-6;
  for (const host::Problem& problem : {parsed(random_network(1)), rough_problem(0), sensing_problem(1)}) {
    const host::Weights weights = random_weights(problem, 0);
    const Gradient got = gradient_of(*host::make_engine(problem, weights, f64()), drawn(problem, 2));
    const double length = std::sqrt(std::inner_product(got.values.begin(), got.values.end(), got.values.begin(), 0.0));
    const auto loss_at = [&](double step) {
      host::Weights moved = weights;
      for (std::size_t k = 0; k < moved.values.size(); ++k) moved.values[k] += step * got.values[k] / length;
      return gradient_of(*host::make_engine(problem, moved, cpu_f64), drawn(problem, 2)).loss.total;
    };
    EXPECT_NEAR((loss_at(nudge) - loss_at(-nudge)) / (2 * nudge), length, 1e-6 * length);
  }
}

}  // namespace
}  // namespace phleet::tests
