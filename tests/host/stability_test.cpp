// Poles and margins against closed forms, and the linearisation against the engine's own runs.
#include "host/stability/stability.hpp"

#include <fmt/format.h>

#include <numbers>
#include <random>

#include "tests/support/random_problems.hpp"

namespace phleet::tests {
namespace {

using Outcome = Margin::Outcome;
using std::numbers::pi;
using testing::HasSubstr;

class LogUniform {
 public:
  explicit LogUniform(unsigned seed) : bits(seed) {}
  double operator()(double low, double high) {
    return low * std::pow(high / low, static_cast<double>(bits()) / 0x1p32);
  }

 private:
  std::mt19937 bits;
};

StabilityResult poles_with(const host::Problem& problem, const host::Weights& weights, bool margins = false) {
  return host::local_stability(problem, weights, {margins}, {.threads = 1});
}

StabilityResult poles_of_text(const std::string& text, const Names& overrides = {}, bool margins = false) {
  const host::Problem problem = parsed(text, overrides);
  return poles_with(problem, host::first_weights(problem), margins);
}

// On a ring: ẏ_i = −a y_i + u_i, with u_i = bias − own · y_i − heard · (y_left + y_right).
struct Lags {
  double a = 1;
  double own = 0;
  double heard = 0;
  double bias = 0;
  int nodes = 3;
  double unit = 1;  // x = unit · y
  double horizon = 10;

  StabilityResult judge(const Names& overrides = {}, bool margins = false) const {
    const host::Problem problem = parsed(fmt::format(R"(
      loss.control_weight = 1
      horizon = {{ duration = {}, steps = 10 }}
      models.lag = {{ quadratic = [[{}]], dissipation = [[{}]], ports = [[{}]] }}
      plant.nodes = [{{ model = "lag", start = [{}], count = {} }}]
      communication.graph = "ring"
      controller = {{ kind = "mlp", slices = 1, layers = [] }})",
                                                     horizon, 1 / (unit * unit), a * unit * unit, unit, unit, nodes),
                                         overrides);
    host::Weights weights = host::first_weights(problem);
    const host::WeightLayout layout(problem);
    auto gain = layout["layer0.W"].in(weights.values).begin();
    for (int i = 0; i < nodes; ++i) {
      for (const int j : problem.controller.sources[i]) *gain++ = j == i ? -own : -heard;
    }
    std::ranges::fill(layout["layer0.b"].in(weights.values), bias);
    return poles_with(problem, weights, margins);
  }

  // Whether all roots of z^d (z − p) + q are within that radius, for each mode of the ring, by Schur and Cohn's test.
  bool is_within(double radius, double rate, int ticks) const {
    const double hold = -std::expm1(-a / rate) / a;
    for (int mode = 0; mode <= nodes / 2; ++mode) {
      Vector c(ticks + 2);
      c[0] = 1;
      c[1] = -(1 - hold * (a + own)) / radius;
      c.back() += hold * 2 * heard * std::cos(2 * pi * mode / nodes) / std::pow(radius, ticks + 1);
      for (; c.size() > 1; c.pop_back()) {
        const double k = c.back() / c[0];
        if (std::abs(k) >= 1) return false;
        const Vector before = c;
        for (std::size_t j = 0; j < c.size(); ++j) c[j] -= k * before[c.size() - 1 - j];
      }
    }
    return true;
  }

  void expect_growth(const StabilityResult& found, double rate, int ticks, double tolerance) const {
    EXPECT_TRUE(is_within(std::exp((found.growth_rate + tolerance) / rate), rate, ticks)) << found.growth_rate;
    EXPECT_FALSE(is_within(std::exp((found.growth_rate - tolerance) / rate), rate, ticks)) << found.growth_rate;
    EXPECT_EQ(found.stable, is_within(1, rate, ticks));
  }
};

Names sampled_at(double rate, int ticks) { return {fmt::format("sampling={{rate={}, delay={}}}", rate, ticks / rate)}; }

TEST(Stability, AContinuousLoopHasItsPolesAndMarginsInAnyUnits) {
  for (unsigned seed = 0; seed < 6; ++seed) {
    SCOPED_TRACE(seed);
    LogUniform draw(seed);
    const double a = draw(1e-3, 1e4);
    const Lags lags{a, 0, a * draw(0.55, 0.95), a * draw(0.1, 3), 3, draw(1e-6, 1e6), 30 / a};
    const StabilityResult found = lags.judge({}, true);
    const double b = 2 * lags.heard;
    EXPECT_TRUE(found.stable);
    EXPECT_NEAR(found.growth_rate, lags.heard - a, 1e-10 * a);
    EXPECT_NEAR(found.rest.state[1] / lags.unit, lags.bias / (a + b), 1e-9);
    EXPECT_NEAR(found.delay_margin.value * std::sqrt(b * b - a * a) / std::acos(-a / b), 1, 1e-4);
    EXPECT_NEAR(found.least_rate.value * std::log((b + a) / (b - a)) / a, 1, 1e-4);
    EXPECT_THAT(found.doubts, testing::IsEmpty());
    EXPECT_THAT(found.statement, HasSubstr("local"));
  }
}

TEST(Stability, ASampledLoopHasTheRootsOfItsPolynomialAndARemedyThatWorks) {
  int unstable = 0;
  for (unsigned seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(seed);
    LogUniform draw(seed);
    const double a = draw(0.2, 2);
    const double own = draw(0.2, 2);
    const Lags lags{a, own, (a + own) * draw(0.7, 0.95), 0.3, 3, draw(1e-4, 1e4)};
    const double rate = std::round(draw(3, 8));
    const int ticks = static_cast<int>(draw(2, 30));
    const StabilityResult found = lags.judge(sampled_at(rate, ticks), true);
    lags.expect_growth(found, rate, ticks, 1e-7);
    EXPECT_NEAR(found.rest.state[0] / lags.unit, 0.3 / (a + own + 2 * lags.heard), 1e-9);
    int margin = 0;
    while (lags.is_within(1, rate, margin + 1)) ++margin;
    EXPECT_THAT(found.delay_margin.value,
                testing::NanSensitiveDoubleNear(lags.is_within(1, rate, 0) ? margin / rate : NAN, 1e-12));
    if (found.stable) {
      const auto is_stable_at = [&](double r) {
        return lags.is_within(1, r, static_cast<int>(host::ticks_of_delay(ticks / rate, r)));
      };
      for (double r = rate; r > found.least_rate.value; r *= 0.99) EXPECT_TRUE(is_stable_at(r)) << r;
      EXPECT_FALSE(is_stable_at(found.least_rate.value * (1 - 2e-5)));
      continue;
    }
    ++unstable;
    Names cured = sampled_at(rate, ticks);
    cured.insert(cured.end(), found.remedy.begin(), found.remedy.end());
    EXPECT_TRUE(lags.judge(cured).stable);
  }
  EXPECT_GE(unstable, 3);
  EXPECT_LE(unstable, 9);
}

TEST(Stability, ARateThatIsTooLowGetsTheLeastThatWouldDo) {
  const Lags lags{.a = 1, .own = 9};
  const StabilityResult found = lags.judge(sampled_at(2, 0), true);
  lags.expect_growth(found, 2, 0, 1e-9);
  EXPECT_NEAR(found.frequency, 1, 1e-12);  // half the rate
  EXPECT_NEAR(found.least_rate.value, 1 / std::log(10.0 / 8), 1e-3);
  EXPECT_EQ(found.delay_margin.outcome, Outcome::none);
  EXPECT_THAT(found.remedy, testing::ElementsAre("sampling.rate=8"));
}

TEST(Stability, AMarginThatIsNotReachedSaysHowFarItWasSought) {
  const StabilityResult weak = Lags{.a = 1, .heard = 0.3}.judge({}, true);
  EXPECT_EQ(weak.delay_margin.outcome, Outcome::beyond);
  EXPECT_EQ(weak.delay_margin.stable_to, 10);
  EXPECT_EQ(weak.least_rate.outcome, Outcome::beyond);
  EXPECT_EQ((Lags{.a = 1, .own = 3}.judge({}, true).delay_margin.stable_to), INFINITY);
}

TEST(Stability, AnInputAtItsLimitOpensTheLoop) {
  const Lags lags{.a = 2, .own = 50, .bias = 100};
  EXPECT_FALSE(lags.judge(sampled_at(5, 0)).stable);
  const StabilityResult held = lags.judge({"sampling.rate=5", "models.lag.input_limit=1"});
  EXPECT_NEAR(held.growth_rate, -2, 1e-12);
  EXPECT_NEAR(held.rest.state[0], 0.5, 1e-10);
  EXPECT_EQ(held.rest.input[0], 1);
}

TEST(Stability, TheTrainingsIntegratorChangesNothing) {
  const host::Problem problem = rough_problem(1);
  const host::Weights weights = random_weights(problem, 1);
  const StabilityResult found = poles_with(problem, weights);
  ASSERT_TRUE(found.has_rest);
  for (const char* integrator : {"euler", "dopri5"}) {
    const Names other{fmt::format("horizon.integrator={}", integrator), "horizon.substeps=7"};
    EXPECT_EQ(poles_with(host::with_overrides(problem, other), weights).poles, found.poles);
  }
}

// A unit mass, whose state (p, q) is turned by an angle and stretched, so that no zero of the matrices helps.
std::string turned_mass(double stiffness, double damping, double angle, double unit, double momentum = 0) {
  const double c = std::cos(angle);
  const double s = std::sin(angle);
  const double mixed = (1 - stiffness) * c * s / unit;
  return fmt::format(R"(
    loss.control_weight = 1
    horizon = {{ duration = 10, steps = 50 }}
    models.mass.quadratic = [[{}, {}], [{}, {}]]
    models.mass.interconnection = [[0, {}], [{}, 0]]
    models.mass.dissipation = [[{}, {}], [{}, {}]]
    plant.nodes = [{{ model = "mass", start = [{}, {}] }}]
    controller.kind = "none")",
                     c * c + stiffness * s * s, mixed, mixed, (s * s + stiffness * c * c) / (unit * unit), -unit, unit,
                     damping * c * c, damping * c * s * unit, damping * c * s * unit, damping * s * s * unit * unit,
                     momentum * c, momentum * s * unit);
}

TEST(Stability, PolesOnTheAxisAreNoInstabilityAndASlowGrowthIsOne) {
  for (unsigned seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(seed);
    LogUniform draw(seed);
    const double angle = seed == 0 ? 0 : draw(0.1, 3);
    const double unit = draw(1e-5, 1e5);
    const double k = draw(0.1, 10);
    const StabilityResult free = poles_of_text(turned_mass(0, 0, angle, unit));
    EXPECT_TRUE(free.stable);
    EXPECT_EQ(free.conserved, 2);
    const StabilityResult swinging = poles_of_text(turned_mass(k, 0, angle, unit, 1));
    EXPECT_TRUE(swinging.stable);
    EXPECT_EQ(swinging.growth_rate, 0);
    EXPECT_NEAR(swinging.frequency, std::sqrt(k) / (2 * pi), 1e-10);
    const StabilityResult sliding = poles_of_text(turned_mass(0, k, angle, unit, 1));
    EXPECT_NEAR(sliding.growth_rate, -k, 1e-10);
    EXPECT_EQ(sliding.conserved, 1);
    const double growth = draw(1e-9, 1e-3);
    const StabilityResult saddle = poles_of_text(turned_mass(-growth * (growth + 1), 1, angle, unit));
    EXPECT_FALSE(saddle.stable);
    EXPECT_NEAR(saddle.growth_rate, growth, 1e-14);
    const StabilityResult drifting = poles_of_text(turned_mass(0, 0, angle, unit, k));
    EXPECT_FALSE(drifting.stable || drifting.has_rest);
    EXPECT_THAT(drifting.statement, HasSubstr("No rest"));
  }
}

// Masses with friction, each on a spring to the next. The last spring ends at a wall, or closes the ring.
std::string springs(int masses, double friction, const char* shape) {
  return fmt::format(R"(
    loss.control_weight = 1
    horizon = {{ duration = 10, steps = 20 }}
    models.mass = {{ interconnection = [[0, 1], [-1, 0]], quadratic = [[1, 0], [0, 1]], dissipation = [[{}, 0], [0, 0]] }}
    plant.nodes = [{{ model = "mass", start = [1, 3] }}, {{ model = "mass", start = [0, 0], count = {} }}]
    plant.couplings = [{{ {} = [0, {}], block = [[0, 0], [1, 0]] }}]
    controller.kind = "none")",
                     friction, masses - 1, shape, masses - 1);
}

TEST(Stability, AConservedQuantityKeepsItsValueAndHidesNoDecay) {
  for (const int masses : {3, 8, 460}) {
    SCOPED_TRACE(masses);
    const StabilityResult found = poles_of_text(springs(masses, 5, "ring"));
    EXPECT_TRUE(found.stable);
    EXPECT_EQ(found.conserved, 1);
    EXPECT_EQ(found.has_all_poles, masses < 300);
    const double slowest = -2.5 + std::sqrt(6.25 - std::pow(2 * std::sin(pi / masses), 2));
    EXPECT_NEAR(found.growth_rate / slowest, 1, 1e-6);
    EXPECT_NEAR(found.rest.state.back(), 3.0 / masses, 1e-7);  // the springs share the ring's length
  }
}

TEST(Stability, ALargeRingHasTheRootsOfItsPolynomials) {
  for (const int ticks : {2, 9}) {
    SCOPED_TRACE(ticks);
    // A long delay upsets the modes in which neighbours move alike.
    const Lags lags{.a = 1, .own = 0.5, .heard = 0.7, .bias = 0.1, .nodes = 301};
    lags.expect_growth(lags.judge(sampled_at(2, ticks)), 2, ticks, 1e-4);
  }
  const Lags growing{.a = 1, .heard = 0.501, .nodes = 1000};
  const StabilityResult found = growing.judge();
  EXPECT_FALSE(found.stable);
  EXPECT_NEAR(found.growth_rate, 0.002, 1e-9);
}

TEST(Stability, ALargeRingHasItsLeastRateToOnePercent) {
  const StabilityResult found = Lags{.a = 1, .own = 0.5, .heard = 0.7, .nodes = 1000}.judge({}, true);
  const double least_rate = 1 / std::log(2.9 / 0.9);  // of the mode in which all move alike, with a gain of 1.9
  EXPECT_NEAR(found.least_rate.value / least_rate, 1.005, 0.005);
  EXPECT_EQ(found.delay_margin.outcome, Outcome::beyond);  // as a node's own damping outweighs what it hears
}

TEST(Stability, AControllerThatMovesNothingDoesNotCount) {
  // Without damping, Euler's steps make each ξ spiral outward.
  const std::string text = R"(
    loss.control_weight = 1
    horizon = { duration = 10, steps = 10 }
    models.driven = { quadratic = [[1]], dissipation = [[30]], ports = [[1]] }
    models.bare = { quadratic = [[1]], dissipation = [[1]] }
    plant.nodes = [{ model = "driven", start = [1] }, { model = "bare", start = [1] }]
    communication.edges = []
    sampling.rate = 4
    controller = { state_size = 2, slices = 1, anchor = 1, initial_state = [1, 1], damping = [0, 0], scales = "off" })";
  const host::Problem problem = parsed(text);
  host::Weights weights = host::first_weights(problem);
  const StabilityResult both = poles_with(problem, weights);
  EXPECT_FALSE(both.stable);
  EXPECT_TRUE(both.states[0].of_controller && both.states[0].node == 0);
  const std::span<double> damping = host::WeightLayout(problem)["Rc.local"].in(weights.values);
  damping[0] = damping[3] = 1;
  const StabilityResult idle = poles_with(problem, weights);
  EXPECT_TRUE(idle.stable);
  EXPECT_EQ(idle.poles.size(), 4);
  const Linearization linear = host::linearize(problem, weights, {});
  EXPECT_THAT(linear.idle_states, testing::ElementsAre(2, 3));
  EXPECT_THAT(linear.closed_loop.a.shape, testing::ElementsAre(4, 4));
}

TEST(Stability, TheRunChoosesBetweenRestsAndASymmetricOneStaysOnItsSaddle) {
  const std::string wells = R"toml(
    loss.control_weight = 1
    horizon = { duration = 2, steps = 20 }
    models.well = { states = ["x"], energy = "x^4 / 4 - x^2 / 2", dissipation = [[1]] }
    plant.nodes = [{ model = "well", start = [0] }]
    controller.kind = "none")toml";
  EXPECT_NEAR(poles_of_text(wells).growth_rate, 1, 1e-12);
  for (const double start : {-3.0, -1e-3, 0.2}) {
    const StabilityResult found = poles_of_text(wells, {fmt::format("plant.nodes[0].start=[{}]", start)});
    EXPECT_NEAR(found.growth_rate, -2, 1e-9);
    EXPECT_NEAR(found.rest.state[0], std::copysign(1, start), 1e-9);
    EXPECT_THAT(found.doubts, testing::ElementsAre(HasSubstr("unstable near its target")));
  }
  EXPECT_THAT(host::glance_at_stability(parsed(wells, {"plant.nodes[0].start=[0.2]"}), {}, {}).warning,
              HasSubstr("x of node 0 is 1 from its target"));
  EXPECT_THAT(poles_of_text(wells, {"plant.nodes[0]={model='well',start=[0.2],target=[1]}"}).doubts,
              testing::IsEmpty());
  EXPECT_THAT(poles_of_text(wells, {"plant.nodes[0]={model='well',start=[-0.2],target=[1],bounds=1}"}).doubts,
              testing::ElementsAre(HasSubstr("out of bounds")));
}

TEST(Stability, APendulumThatSwingsForEverIsJudgedAtItsBottomAndOnNoSaddle) {
  for (int k = 0; k <= 20; ++k) {
    const StabilityResult found = poles_of_text(fmt::format(R"toml(
      loss.control_weight = 1
      horizon = {{ duration = 5, steps = 100 }}
      models.m = {{ states = ["p", "q"], energy = "p^2 / 2 - 9 * cos(q)", interconnection = [[0, -1], [1, 0]] }}
      plant.nodes = [{{ model = "m", start = [0, {}] }}]
      controller.kind = "none")toml",
                                                            1 + 0.1 * k));
    EXPECT_TRUE(found.stable) << k;
    EXPECT_NEAR(found.frequency, 3 / (2 * pi), 1e-9) << k;
  }
}

// Kicks the engine's loop at its rest, and compares one step later with the closed loop's matrix.
void expect_the_engines_motion(const host::Problem& problem, const host::Weights& weights, unsigned seed) {
  const Linearization linear = host::linearize(problem, weights, {.threads = 1});
  Vector rest = linear.rest.state;
  rest.insert(rest.end(), linear.rest.controller_state.begin(), linear.rest.controller_state.end());
  const auto engine = host::make_engine(problem, weights, cpu_f64);
  const Vector kick = random_vector(seed, rest.size());
  const int steps = problem.is_sampled() ? problem.sampling.delay_ticks + 2 : 0;
  const auto motion = [&](double size) {
    Vector radio;
    host::Snapshot end;
    const auto keep = [&](host::Snapshot&& at) { end = std::move(at); };
    for (int k = 0; k < steps; ++k) engine->trace_on({rest}, radio, {{}, 1, problem.steps + steps + k}, 1, keep);
    Vector z = rest;
    for (std::size_t k = 0; k < z.size(); ++k) z[k] += size * kick[k];
    engine->trace_on({z}, radio, {{host::Integrator::dopri5, 16}, steps, problem.steps + 2 * steps}, 1, keep);
    return problem.is_sampled() ? end.state : end.rate;
  };
  Vector moved = motion(1e-6);
  std::ranges::transform(moved, motion(-1e-6), moved.begin(), [](double a, double b) { return (a - b) / 2e-6; });

  const Tensor& a = linear.closed_loop.a;
  Vector z = kick;
  for (auto idle = linear.idle_states.rbegin(); idle != linear.idle_states.rend(); ++idle) {
    for (Vector* all : {&z, &moved}) all->erase(all->begin() + problem.states + *idle);
  }
  z.resize(a.shape[0]);
  for (int tick = 0; tick < std::max(steps * problem.sampling.ticks, 1); ++tick) {
    Vector next(z.size());
    for (std::size_t k = 0; k < a.values.size(); ++k) next[k / z.size()] += a.values[k] * z[k % z.size()];
    z = next;
  }
  z.resize(moved.size());
  EXPECT_LT(relative_error(z, moved), 1e-6);
}

TEST(Stability, EveryKindOfLoopMovesAsItsMatrixSays) {
  for (unsigned seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(seed);
    const host::Problem rough = rough_problem(seed);
    expect_the_engines_motion(rough, random_weights(rough, seed), seed);
  }
  for (unsigned seed = 0; seed < 8; ++seed) {
    SCOPED_TRACE(seed);
    const host::Problem sensing = sensing_problem(seed);
    expect_the_engines_motion(sensing, random_weights(sensing, seed), seed);
  }
  for (unsigned seed = 0; seed < 4; ++seed) {
    SCOPED_TRACE(seed);
    const host::Problem expressions = expression_problem(seed);
    expect_the_engines_motion(expressions, random_weights(expressions, seed), seed);
    const host::Problem ring = parsed(random_fleet(seed, 20, 2), {fmt::format("controller.energy_hops={}", seed % 2),
                                                                  "communication.state_radius=3"});
    expect_the_engines_motion(ring, random_weights(ring, seed), seed);
  }
}

TEST(Stability, AGlanceSaysWhatItLeavesOutAndCanBeStopped) {
  const host::Problem large = parsed(springs(600, 1, "path"));
  EXPECT_THAT(host::glance_at_stability(large, {}, {}).note, HasSubstr("at this size"));
  const host::Problem small = parsed(springs(3, 1, "path"));
  EXPECT_EQ(host::glance_at_stability(small, {}, {}).note, "");
  int questions = 0;
  host::local_stability(small, {}, {}, {.threads = 1, .should_stop = [&] { return ++questions < 0; }});
  ASSERT_GT(questions, 3);
  for (const int last : {1, questions / 2, questions}) {
    int asked = 0;
    EXPECT_THROW(host::local_stability(small, {}, {}, {.threads = 1, .should_stop = [&] { return ++asked == last; }}),
                 Stopped);
  }
}

}  // namespace
}  // namespace phleet::tests
