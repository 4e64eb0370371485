// Sensing keeps its guarantee, the grid finds what testing all pairs finds, and missions are drawn as the manual says.
#include <fmt/format.h>

#include "host/analysis/search.hpp"
#include "kernels/cpu/dispatch.hpp"
#include "kernels/spatial/cells.hpp"
#include "tests/support/agreement.hpp"
#include "tests/support/oracle.hpp"
#include "tests/support/random_problems.hpp"

namespace phleet::tests {
namespace {

using host::make_engine;
using host::Samples;

PHLEET_ON_BOTH_DEVICES(Crowd);

const host::Tuning with_grid{.broad_phase = host::BroadPhase::always};
const host::Tuning all_pairs{.broad_phase = host::BroadPhase::never};
const Names strong{"sensing.barrier=2", "sensing.brake=1", "controller.slices=1", "perturbation.radius=0.04",
                   "missions={low=-2,high=0.8,spacing=0.5}"};

TEST_P(Crowd, EnergyNeverRisesForAnyWeightsAndMasses) {
  for (const unsigned seed : {0, 1, 5, 7}) {
    Names keys = strong;
    keys.emplace_back("models.robot.spread={mass=0.8}");
    const host::Problem problem = sensing_problem(seed, 5, keys);
    host::Weights weights = random_weights(problem, seed);
    const host::WeightLayout layout(problem);
    for (const host::TensorPlace& place : layout.sensing()) {
      for (double& value : place.in(weights.values)) value *= place.name.starts_with("sensing.layer") ? 4 : 1;
    }
    const auto engine = make_engine(problem, weights, f64());
    const host::Scenario world = whole_scenarios(*engine, 1)[0];
    const Oracle oracle(problem, weights, world);
    double before = INFINITY;
    engine->trace(world, {{host::Integrator::rk4, 8}, problem.steps}, 1, [&](host::Snapshot&& at) {
      const auto energy_after = [&](double time) {
        Vector z = at.state;
        for (std::size_t r = 0; r < z.size(); ++r) z[r] += time * at.rate[r];
        return oracle.field(z, 0).energy;
      };
      EXPECT_NEAR(at.energy, energy_after(0), 1e-10) << seed;
      EXPECT_NEAR(at.power, (energy_after(1e-6) - energy_after(-1e-6)) / 2e-6, 1e-6) << seed;
      EXPECT_LT(at.power, 0) << seed;
      EXPECT_LT(at.energy, std::exchange(before, at.energy)) << seed;
    });
  }
}

TEST_P(Crowd, TheGridAgreesWithAllPairs) {
  for (const unsigned seed : {0, 2, 3, 5, 6}) {
    SCOPED_TRACE(seed);
    const host::Problem problem = sensing_problem(
        seed, 11,
        {"horizon={duration=0.2,steps=2,integrator='midpoint'}", "evaluation={integrator='euler',substeps=2}"});
    const host::Weights weights = random_weights(problem, seed);
    expect_agreement(*make_engine(problem, weights, f64(), with_grid),
                     *make_engine(problem, weights, cpu_f64, all_pairs), 5, 1e-11);
  }
}

TEST_P(Crowd, SoItDoesForMoreNeighboursThanOneListHolds) {
  const host::Problem problem =
      sensing_problem(0, 40,
                      {"missions={low=0,high=1,spacing=0}", "horizon={duration=0.02,steps=2}",
                       "sensing.layers=[{width=2}]", "evaluation={integrator='euler',substeps=1}"});
  const host::Weights weights = random_weights(problem, 0);
  expect_agreement(*make_engine(problem, weights, f64()), *make_engine(problem, weights, cpu_f64, all_pairs), 2, 1e-10);
}

TEST_P(Crowd, AndForFastBodiesOnMissionsWithoutSensingFarFromTheOrigin) {
  for (int dimensions = 1; dimensions <= 3; ++dimensions) {
    const host::Problem problem =
        parsed(random_fleet(0, 70, dimensions),
               {fmt::format("missions={{low=5e6,high={},spacing=0.5}}", 5e6 + 2 * std::pow(70, 1.0 / dimensions)),
                "horizon={duration=0.4,steps=2}", "evaluation={integrator='euler',substeps=1}", "controller.slices=1"});
    const host::Weights weights = random_weights(problem, 0);
    expect_agreement(*make_engine(problem, weights, f64()), *make_engine(problem, weights, cpu_f64, all_pairs), 3,
                     1e-11);
  }
}

TEST_P(Crowd, ADivergedSampleSpoilsNoOtherAndHasNobodyArrivedOrUnharmed) {
  const host::Problem problem = sensing_problem(0, 6);
  const auto engine = make_engine(problem, random_weights(problem, 0), f32(), with_grid);
  Starts starts(2, problem.start());
  starts[0][4] = 1e30;
  const auto runs = evaluations_of(*engine, Samples::of(starts));
  EXPECT_TRUE(runs[0].outcome.diverged);
  EXPECT_EQ(runs[0].outcome.arrived + runs[0].outcome.unharmed, 0);
  EXPECT_EQ(runs[1].final_state, evaluations_of(*engine, Samples::of(Starts{problem.start()}))[0].final_state);
}

TEST_P(Crowd, BodiesThatMeetPastAllResolutionHideNoContactOfAnotherSample) {
  const host::Problem problem =
      parsed(random_fleet(0, 6, 1), {"missions={low=0,high=0.2,spacing=0}", "horizon={duration=0.01,steps=1}"});
  const auto engine = make_engine(problem, random_weights(problem, 0), f32(), with_grid);
  Starts starts(2, problem.start());
  for (const host::Node& node : problem.nodes) starts[0][node.first_state + 1] = 1e12;
  const kernels::Outcome alone = evaluations_of(*engine, Samples::of(Starts{starts[1]}))[0].outcome;
  ASSERT_GT(alone.contacts, 0);
  EXPECT_EQ(evaluations_of(*engine, Samples::of(starts))[1].outcome.contacts, alone.contacts);
}

TEST_P(Crowd, OfPairsThatAreEquallyCloseTheFirstIsNamedWhateverTheOtherSamples) {
  const host::Problem problem = parsed(R"(
    horizon = { duration = 0.01, steps = 1 }
    evaluation = { integrator = "euler", substeps = 1 }
    models.robot = { kind = "point_mass", stiffness = 0 }
    plant.nodes = [{ model = "robot", count = 36 }]
    missions = { low = 0, high = 6, spacing = 0 }
    safety.distance = 0.1
    controller.kind = "none"
    loss.control_weight = 1)");
  host::Scenario lattice{Vector(4 * problem.nodes.size())};
  lattice.target = lattice.start;
  for (std::size_t i = 0; i < problem.nodes.size(); ++i) {
    const std::size_t row = i / 6;
    lattice.start[4 * i + 2] = 2.0 * static_cast<double>(i % 6);
    lattice.start[4 * i + 3] = static_cast<double>(row);
  }
  for (const int nodes_of_worker : {36, 9}) {
    const auto engine =
        make_engine(problem, {}, f64(), {.broad_phase = host::BroadPhase::always, .nodes_of_worker = nodes_of_worker});
    for (const std::size_t moved : {0, 14, 29}) {
      host::ScenarioList scenarios(3, lattice);
      scenarios[0].start[4 * moved + 3] += 0.5;
      const kernels::Outcome outcome = evaluations_of(*engine, Samples::of(scenarios))[2].outcome;
      EXPECT_EQ(std::tuple(outcome.closest, outcome.time, outcome.first, outcome.second), std::tuple(1.0, 0.0, 0, 6));
    }
    for (const std::size_t from : {1, 8, 15, 22}) {
      host::Scenario heaped = lattice;
      for (const std::size_t i : {from + 4, from + 9, from + 13})
        std::copy_n(&lattice.start[4 * from], 4, &heaped.start[4 * i]);
      const kernels::Outcome outcome = evaluations_of(*engine, Samples::of({&heaped, 1}))[0].outcome;
      EXPECT_EQ(std::tuple(outcome.closest, outcome.first, outcome.second), std::tuple(0.0, from, from + 4));
    }
  }
}

struct OneSample {
  struct {
    static float per_sample(const auto& f) { return f(0); }
    static float sample_of(float lane, int) { return lane; }
  } team;
  kernels::Model<float> model;
};

// Rounding parts them most where the number of the cell passes a power of two.
TEST(Cells, OfBodiesWithinTheReachAreAdjacentHoweverFarOut) {
  OneSample t{};
  t.model.grid = {.buckets = 64, .pitch = 9, .dimensions = 1};
  for (int k = 200; k < 2000; ++k) {
    const float reach = static_cast<float>(k) / 1024;
    const float inverse_cell = kernels::inverse_cell_for(t, reach);
    const auto bucket_at = [&](float x) { return static_cast<int>(kernels::bucket_of(t, {{x, 0, 0}}, inverse_cell)); };
    for (int power = 10; power < 24; ++power) {
      float x = std::ldexp(1.0F, power) / inverse_cell;
      for (int step = 0; step < 3; ++step, x = std::nextafter(x, 0.0F)) {
        const float y = x + reach - x < reach ? x + reach : std::nextafter(x + reach, 0.0F);
        ASSERT_TRUE(bucket_at(y) < 0 || (bucket_at(y) - bucket_at(x) + 64) % 64 <= 1) << reach << ' ' << x;
      }
    }
  }
}

// Sparse and dense, with more pairs than one search hands over and with vectors that reach all around the buckets.
TEST(CrowdOnCpu, EveryInstructionSetFindsThePairsThatTestingAllDoes) {
  for (const auto& [seed, robots, side] : {std::tuple{0U, 150, 9.0}, {0U, 67, 40.0}, {3U, 130, 7.0}, {5U, 17, 2.5}}) {
    const host::Problem problem =
        sensing_problem(seed, robots,
                        {fmt::format("missions={{low=-1,high={},spacing=0.5}}", side), "horizon={duration=0.1,steps=1}",
                         "sensing.layers=[{width=2}]", "evaluation={integrator='euler',substeps=1}"});
    const host::Weights weights = random_weights(problem, seed);
    const auto reference = make_engine(problem, weights, cpu_f64, all_pairs);
    for (const auto& kernels : kernels::usable_kernels<float>()) {
      SCOPED_TRACE(fmt::format("{} robots, {}", robots, kernels.name));
      const host::Tuning tuning{.broad_phase = host::BroadPhase::always, .instruction_set = kernels.name};
      expect_agreement(*make_engine(problem, weights, cpu_f32, tuning), *reference, 3, 1e-4);
      expect_agreement(*make_engine(problem, weights, cpu_f64, tuning), *reference, 3, 1e-11);
    }
  }
}

TEST_P(Crowd, ADrawnMissionReplaysAndItsSearchKeepsToTheRadius) {
  const host::Problem problem = sensing_problem(0, 4);
  const auto engine = make_engine(problem, random_weights(problem, 0), f64());
  const auto want = evaluations_of(*engine, drawn(problem, 3));
  const host::ScenarioList whole =
      host::given_scenarios(problem, {}, host::scenario_tensors(problem, whole_scenarios(*engine, 3)));
  EXPECT_LT(relative_error(evaluations_of(*engine, Samples::of(whole))[2].final_state, want[2].final_state), 1e-12);

  const host::SearchPlan plan{{problem.integration, 2}, host::draw_for(problem, kernels::Purpose::search), 8, 1, 16,
                              {{SIZE_MAX, 2}}};
  const host::ScenarioList found = host::search_scenarios(*engine, plan).scenarios;
  ASSERT_EQ(found.size(), 2);
  for (const host::Scenario& scenario : found) {
    EXPECT_NE(scenario.target, problem.target());
    EXPECT_THAT(scenario.start, testing::Pointwise(testing::DoubleNear(problem.radius + 1e-12), scenario.unperturbed));
  }
}

TEST(Missions, AreUniformInTheBoxAndKeepTheirSpacing) {
  const host::Problem problem = parsed(R"(
    horizon = { duration = 1, steps = 1 }
    models.robot = { kind = "point_mass", stiffness = 0 }
    plant.nodes = [{ model = "robot", start = [3, 4, 0, 0] }, { model = "robot", count = 9 }]
    missions = { low = [-1, 2], high = [3, 4] }
    safety = { distance = 0.2, obstacles = [{ center = [1, 3], radius = 0.5 }] }
    controller.kind = "none"
    loss.control_weight = 1)");
  constexpr int samples = 2000;
  std::array<int, 4> quadrants{};
  double nearest_to_target = INFINITY;
  for (const host::Scenario& scenario : drawn_scenarios(*make_engine(problem, {}, cpu_f64), samples)) {
    EXPECT_EQ(Vector({scenario.start[0], scenario.start[1], scenario.start[4], scenario.target[0]}),
              Vector({3, 4, 0, 0}));
    for (const Vector& all : {scenario.start, scenario.target}) {
      for (std::size_t at = 2; at < all.size(); at += 4) {
        ASSERT_TRUE(std::abs(all[at] - 1) <= 2 && std::abs(all[at + 1] - 3) <= 1);
        ASSERT_GE(std::hypot(all[at] - 1, all[at + 1] - 3), 0.7 - 1e-12);
        for (std::size_t other = 2; other < at; other += 4)
          ASSERT_GE(std::hypot(all[at] - all[other], all[at + 1] - all[other + 1]), 0.4 - 1e-12);
      }
    }
    ++quadrants.at((scenario.start[38] > 1 ? 1 : 0) + (scenario.target[3] > 3 ? 2 : 0));
    nearest_to_target = std::min(
        nearest_to_target, std::hypot(scenario.start[2] - scenario.target[2], scenario.start[3] - scenario.target[3]));
  }
  EXPECT_THAT(quadrants, testing::Each(testing::AllOf(testing::Gt(samples / 4 - 80), testing::Lt(samples / 4 + 80))));
  EXPECT_LT(nearest_to_target, 0.1);
  EXPECT_NE(problem.start(), host::with_overrides(problem, {"training.seed=1"}).start());
}

}  // namespace
}  // namespace phleet::tests
