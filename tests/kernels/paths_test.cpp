// The ways to compute one thing agree: devices, instruction sets, threads and the broad phase.
#include <random>

#include "host/analysis/sweep.hpp"
#include "kernels/cpu/dispatch.hpp"
#include "tests/support/agreement.hpp"
#include "tests/support/driven_problems.hpp"
#include "tests/support/random_problems.hpp"

namespace phleet::tests {
namespace {

using host::BroadPhase;
using host::make_engine;
using host::Samples;

PHLEET_ON_BOTH_DEVICES(Paths);

TEST_P(Paths, RoughFleetsInF32AgreeWithF64) {
  for (unsigned seed = 8; seed < 11; ++seed) {
    const host::Problem problem = rough_problem(seed);
    const host::Weights weights = random_weights(problem, seed);
    expect_agreement(*make_engine(problem, weights, f32()), *make_engine(problem, weights, cpu_f64), 35, 1e-4);
  }
}

TEST_P(Paths, DrivenPlantsInF32AgreeWithF64) {
  for (unsigned seed = 1; seed < 4; ++seed) {
    const host::Problem problem = driven_problem(seed);
    const host::Weights weights = random_weights(problem, seed);
    expect_agreement(*make_engine(problem, weights, f32()), *make_engine(problem, weights, cpu_f64), 35, 1e-4);
  }
}

TEST_P(Paths, ALimitThatIsNeverReachedChangesNothing) {
  for (unsigned seed = 0; seed < 5; ++seed) {
    const std::string text = seed < 4 ? random_network(seed) : random_fleet(seed, 4, 2);
    const host::Problem perfect = parsed(text);
    const host::Problem rough = parsed(text, {"plant.nodes[0].input_limit=1e9"});
    ASSERT_TRUE(rough.is_rough() && !perfect.is_rough());
    const host::Weights weights = random_weights(perfect, seed);
    expect_agreement(*make_engine(rough, weights, f64()), *make_engine(perfect, weights, cpu_f64), 3, 1e-12);
  }
}

TEST_P(Paths, DrawnScenariosReplayAloneOrWholeToTheSameFigures) {
  for (const unsigned seed : {0, 3, 9, 10, 12, 13}) {
    const host::Problem problem = seed < 12 ? rough_problem(seed) : driven_problem(seed - 12);
    const auto engine = make_engine(problem, random_weights(problem, seed), f32());
    const auto want = evaluations_of(*engine, drawn(problem, 34));
    const host::ScenarioList last{*want.back().scenario};
    EXPECT_EQ(evaluations_of(*engine, Samples::of(last))[0].final_state, want.back().final_state);
    const host::ScenarioList whole =
        host::given_scenarios(problem, {}, host::scenario_tensors(problem, whole_scenarios(*engine, 34)));
    const auto got = evaluations_of(*engine, Samples::of(whole));
    for (std::size_t s = 0; s < want.size(); ++s)
      EXPECT_EQ(got[s].final_state, want[s].final_state) << seed << ' ' << s;
  }
}

TEST_P(Paths, ALongTraceKeepsTheMessagesThatAreOnTheirWay) {
  const host::Problem problem =
      parsed(random_fleet(0, 3, 1), {"sampling={rate=10,delay=20,loss=0.5}", "horizon.steps=230", "horizon.duration=23",
                                     "evaluation={integrator='euler',substeps=1}"});
  const auto engine = make_engine(problem, random_weights(problem, 0), f64());
  const host::Evaluated run = evaluations_of(*engine, drawn(problem, 1))[0];
  double cost = 0;
  engine->trace(*run.scenario, {problem.evaluation, problem.steps}, 1, [&](host::Snapshot&& at) {
    for (const host::Node& node : problem.nodes) {
      for (int r = 0; r < 2; ++r)
        cost += problem.loss.state_weight * std::pow(at.state[node.first_state + r] - node.target[r], 2);
    }
    for (const double u : at.input) cost += at.step < problem.steps ? problem.loss.control_weight * u * u : 0;
  });
  EXPECT_NEAR(cost, run.outcome.cost, 1e-10 * cost);
}

TEST_P(Paths, TheStructureOfUntrainedTensorsChangesNothing) {
  for (unsigned seed = 0; seed < 3; ++seed) {
    const host::Problem problem =
        parsed(random_fleet(seed, 5, 1 + static_cast<int>(seed)), {"controller.train=['layers']"});
    const host::Problem all_trained = parsed(random_fleet(seed, 5, 1 + static_cast<int>(seed)));
    const auto layers = [&](const host::Problem& which, const host::Weights& weights) {
      Vector values = gradient_of(*make_engine(which, weights, f32()), drawn(which, 3)).values;
      values.resize(host::WeightLayout(which).layers_size);
      return values;
    };
    // The first weights have the structure, and random ones must not be taken to have it.
    for (const host::Weights& weights : {host::first_weights(problem), random_weights(problem, seed)}) {
      EXPECT_LT(relative_error(layers(problem, weights), layers(all_trained, weights)), 1e-5);
    }
  }
}

TEST_P(Paths, AnyFleetAndBatchAgreesWithTheCpuInF64) {
  for (const int robots : {1, 12, 70}) {
    const host::Problem problem = parsed(random_fleet(1, robots, 2));
    const host::Weights weights = random_weights(problem, 1);
    for (const int batch : {1, 33})
      expect_agreement(*make_engine(problem, weights, f32()), *make_engine(problem, weights, cpu_f64), batch, 1e-4);
  }
}

TEST_P(Paths, TheBroadPhaseGivesTheAnswerOfAllPairsInAnyOrderOfTheNodes) {
  for (unsigned seed = 0; seed < 4; ++seed) {
    host::Problem problem =
        parsed(seed < 3 ? random_fleet(seed, 41, 1 + static_cast<int>(seed)) : random_network(seed));
    for (unsigned o = 0; o < 9; ++o) {
      host::Obstacle& ball =
          problem.obstacles.emplace_back(host::Obstacle{.dimensions = problem.dimensions, .radius = 0.1 * o});
      std::ranges::copy(random_vector(o, problem.dimensions, 4), ball.center.begin());
    }
    for (std::size_t o = 2; o < 9 && seed % 2 == 1; o += 2) {
      host::Obstacle& box = problem.obstacles[o];
      box = {host::Obstacle::Kind::box,   box.dimensions, box.center, 0, {-1.5, -0.2, -1}, {1.5, 0.2, 1},
             box.dimensions > 1 ? 1.0 : 0};
      problem.has_boxes = true;
    }
    // Unrelated targets give the tree the worst topology that it can get.
    std::mt19937 generator(seed);
    for (std::size_t i = 1; seed == 1 && i < problem.nodes.size(); ++i)
      std::swap(problem.nodes[i].target, problem.nodes[generator() % i].target);
    const host::Weights weights = random_weights(problem, seed);
    expect_agreement(*make_engine(problem, weights, f64(), {.broad_phase = BroadPhase::always}),
                     *make_engine(problem, weights, cpu_f64, {.broad_phase = BroadPhase::never}), 9, 1e-12);
  }
}

TEST_P(Paths, TheBroadPhaseFindsTheClosestPairOfASparseFleet) {
  host::Problem problem = parsed(random_fleet(2, 30, 2), {"safety.obstacles=[]"});
  for (host::Node& node : problem.nodes) {
    for (const int c : {2, 3}) node.target[c] = node.start[c] *= 100;
  }
  const host::Weights weights = random_weights(problem, 2);
  expect_agreement(*make_engine(problem, weights, f64(), {.broad_phase = BroadPhase::always}),
                   *make_engine(problem, weights, cpu_f64, {.broad_phase = BroadPhase::never}), 3, 1e-12);
}

TEST_P(Paths, ADivergedSampleIsCountedAndSpoilsNoOther) {
  for (const BroadPhase broad_phase : {BroadPhase::always, BroadPhase::never}) {
    // The sweep tries ever shorter steps on the diverged sample, so the integrator is a cheap one.
    const host::Problem problem = parsed(
        random_fleet(3, 9, 2),
        {"models.robot.ridges=[{shape='quartic',gain=1,direction=[0,0,1,0]}]", "evaluation.integrator=midpoint"});
    const auto engine = make_engine(problem, random_weights(problem, 3), f32(), {.broad_phase = broad_phase});
    Starts starts;
    for (const host::Evaluated& run : evaluations_of(*engine, drawn(problem, 6))) starts.push_back(run.start);
    const auto clean = evaluations_of(*engine, Samples::of(starts));
    starts[2][2] = 1e6;
    const auto mixed = evaluations_of(*engine, Samples::of(starts));
    for (const int s : {0, 1, 3, 4, 5}) {
      EXPECT_EQ(mixed[s].final_state, clean[s].final_state);
      EXPECT_EQ(mixed[s].outcome.closest, clean[s].outcome.closest);
    }
    const SweepResult sweep = host::run_sweep(*engine, {.starts = starts});
    EXPECT_EQ(sweep.samples, 6);
    EXPECT_EQ(sweep.diverged, 1);
    EXPECT_EQ(sweep.worst[0].sample, 2);
    EXPECT_TRUE(std::isfinite(sweep.cost_mean));
    EXPECT_EQ(engine->make_learner()->differentiate(Samples::of(starts), 1).faulty_sample, 2);
  }
}

TEST_P(Paths, GivenAndDrawnStartsShareABatch) {
  const host::Problem problem = parsed(random_fleet(0, 2, 2));
  const auto engine = make_engine(problem, random_weights(problem, 0), f64());
  const host::ScenarioList given(35, {problem.start()});
  Samples samples = drawn(problem, 40);
  const auto all_drawn = evaluations_of(*engine, samples);
  samples.given = given;
  const auto mixed = evaluations_of(*engine, samples);
  const double nominal = evaluations_of(*engine, Samples::of(Starts{problem.start()}))[0].outcome.cost;
  for (int s = 0; s < 40; ++s) EXPECT_EQ(mixed[s].outcome.cost, s < 35 ? nominal : all_drawn[s].outcome.cost);
}

// Along one axis and with no bend, the bound on how near a pair may have come is exact, and so open to rounding.
TEST(Cpu, AClosestApproachDoesNotDependOnTheOtherSamplesOfItsTile) {
  const host::Problem problem = parsed(R"(
    horizon = { duration = 1, steps = 40 }
    evaluation = { integrator = "euler", substeps = 1 }
    models.robot = { kind = "point_mass", stiffness = 9, damping = 0.3, dimensions = 1 }
    plant.nodes = [{ model = "robot", count = 2, start = [0, 0], shift = [0, 0.4] }]
    perturbation.radius = 1
    safety.distance = 0.5
    controller.kind = "none"
    loss.control_weight = 1)");
  const auto engine = make_engine(problem, {}, cpu_f32);
  Starts starts{{0.1208171654111675, 0.01669718800675543, -0.7886170323227972, 0.41348308467490213}};
  for (const host::Evaluated& run : evaluations_of(*engine, drawn(problem, 1000))) starts.push_back(run.start);
  for (const host::Evaluated& run : evaluations_of(*engine, Samples::of(starts)))
    EXPECT_EQ(evaluations_of(*engine, Samples::of(Starts{run.start}))[0].outcome.closest, run.outcome.closest);
}

TEST(Cpu, EveryInstructionSetAgrees) {
  for (unsigned seed = 0; seed < 11; ++seed) {
    const host::Problem problem = seed >= 8 ? rough_problem(seed == 8 ? 0 : seed)
                                            : parsed(seed < 6 ? random_network(seed) : random_fleet(seed, 60, 2));
    const host::Weights weights = random_weights(problem, seed);
    const auto reference = make_engine(problem, weights, cpu_f64);
    for (const auto& kernels : kernels::usable_kernels<float>()) {
      SCOPED_TRACE(kernels.name);
      expect_agreement(*make_engine(problem, weights, cpu_f32, {.instruction_set = kernels.name}), *reference, 21,
                       1e-4);
      expect_agreement(*make_engine(problem, weights, cpu_f64, {.instruction_set = kernels.name}), *reference, 21,
                       1e-12);
    }
  }
}

TEST(Cpu, BitsDoNotDependOnTheThreadCount) {
  const auto results = [&](int threads, int batch) {
    const host::Problem problem = parsed(random_fleet(1, 4, 2), batch % 2 == 0 ? rough_world(0, true) : Names{});
    const auto engine = make_engine(problem, random_weights(problem, 1), {.device = Device::cpu, .threads = threads});
    Gradient gradient = gradient_of(*engine, drawn(problem, batch));
    gradient.values.push_back(gradient.loss.total);
    gradient.values.push_back(host::run_sweep(*engine, {.samples = batch}).cost_mean);
    return gradient.values;
  };
  for (const int batch : {1, 17, 600, 2501}) {
    for (const int threads : {2, 3, 7})
      EXPECT_EQ(results(threads, batch), results(1, batch)) << batch << ' ' << threads;
  }
}

// Problems with every kind of round, each cut among several workers.
std::vector<host::Problem> problems_for_crews() {
  std::vector<host::Problem> problems;
  for (const unsigned seed : {0, 1, 2, 3}) problems.push_back(parsed(random_network(seed)));
  for (const unsigned seed : {0, 3, 8, 11}) problems.push_back(rough_problem(seed));
  problems.push_back(expression_problem(1));
  for (const unsigned seed : {0, 1}) problems.push_back(driven_problem(seed));
  problems.push_back(parsed(random_fleet(0, 70, 2), {"communication={graph='path'}"}));
  problems.push_back(parsed(random_fleet(1, 20, 3), {"communication={graph='ring'}"}));
  problems.push_back(sensing_problem(1));
  problems.push_back(sensing_problem(2, 40));
  return problems;
}

TEST(Cpu, ACrewAgreesWithOneWorker) {
  for (int number = 0; const host::Problem& problem : problems_for_crews()) {
    const host::Weights weights = random_weights(problem, 5);
    SCOPED_TRACE(number++);
    for (const double tape_megabytes : {4.0, 1e-6}) {
      SCOPED_TRACE(tape_megabytes);
      const Options options{
          .device = Device::cpu, .precision = Precision::f64, .threads = 3, .tape_megabytes = tape_megabytes};
      expect_agreement(*make_engine(problem, weights, options, {.nodes_of_worker = 1}),
                       *make_engine(problem, weights, cpu_f64), 3, 1e-12);
    }
  }
}

TEST(Cpu, ACrewPausesForTheQuestionWhetherToStop) {
  const host::Problem problem = parsed(random_fleet(0, 600, 2), {"horizon.steps=120"});
  const host::Weights weights = random_weights(problem, 0);
  int questions = 0;
  int allowed = 1 << 30;
  Options options{.device = Device::cpu, .threads = 2, .tape_megabytes = 1e-6};
  const Gradient unbroken = gradient_of(*make_engine(problem, weights, options), drawn(problem, 1));
  options.should_stop = [&] { return ++questions > allowed; };
  const auto engine = make_engine(problem, weights, options);
  EXPECT_EQ(gradient_of(*engine, drawn(problem, 1)).values, unbroken.values);
  ASSERT_GT(questions, 2);
  allowed = std::exchange(questions, 0) - 1;
  EXPECT_THROW(gradient_of(*engine, drawn(problem, 1)), Stopped);
}

TEST(Cpu, AFewSamplesOfALargeNetworkAgreeWithAFullTile) {
  for (const std::string& text : {random_fleet(0, 12, 2), random_network(0), random_network(1)}) {
    const host::Problem problem = parsed(text);
    const host::Weights weights = random_weights(problem, 2);
    const auto engine = make_engine(problem, weights, cpu_f32, {.nodes_of_worker = 1});
    for (const int batch : {1, 4, 5}) expect_agreement(*engine, *make_engine(problem, weights, cpu_f64), batch, 1e-4);
    EXPECT_EQ(evaluations_of(*engine, drawn(problem, 2))[1].final_state,
              evaluations_of(*engine, drawn(problem, 20))[1].final_state);
  }
}

TEST(Cpu, ACrewsBitsDoNotDependOnTheThreadCount) {
  for (const host::Problem& problem : problems_for_crews()) {
    const auto results = [&](int threads, int batch) {
      const auto engine = make_engine(problem, random_weights(problem, 1), {.device = Device::cpu, .threads = threads},
                                      {.nodes_of_worker = 2});
      const Samples samples = drawn(problem, batch);
      Gradient gradient = gradient_of(*engine, samples);
      gradient.values.push_back(gradient.loss.total);
      for (const host::Evaluated& run : evaluations_of(*engine, samples))
        gradient.values.insert(gradient.values.end(),
                               {run.outcome.cost, run.outcome.closest, 1.0 * run.outcome.unharmed});
      const std::vector<host::Aim> aims(batch, {0, problem.node_count() - 1});
      const host::ScenarioList given(batch, {problem.start()});
      for (const host::AimedDistance& aimed :
           engine->aim(Samples::of(given), aims, {problem.integration, problem.steps}))
        gradient.values.insert(gradient.values.end(), aimed.gradient.start.begin(), aimed.gradient.start.end());
      return gradient.values;
    };
    for (const int batch : {1, 33}) {
      const Vector alone = results(1, batch);
      for (const int threads : {2, 3}) EXPECT_EQ(results(threads, batch), alone) << batch << ' ' << threads;
    }
  }
}

TEST(Cpu, AMillionStepsKeepTheirCostInF32) {
  const host::Problem problem = parsed(R"(
    horizon = { duration = 1, steps = 1000000 }
    evaluation = { integrator = "euler", substeps = 1 }
    plant.nodes = [{ model = "still", start = [0.3] }]
    models.still = {}
    controller.kind = "none"
    loss.control_weight = 1)");
  EXPECT_NEAR(evaluations_of(*make_engine(problem, {}, cpu_f32), drawn(problem, 1))[0].outcome.cost, 0.09 * 1000001,
              0.1);
}

}  // namespace
}  // namespace phleet::tests
