#include "tests/support/library.hpp"

#include <algorithm>
#include <cmath>

namespace phleet::tests {
namespace {

using testing::DoubleNear;
using testing::ElementsAre;
using testing::FieldsAre;
using testing::HasSubstr;
using testing::Key;
using testing::Pointwise;
using Library = InAFreshFolder;
using Numbers = std::vector<double>;

double cost_of(const Controller& controller) { return evaluate(controller, {}, {}, exact)[0].cost; }

std::vector<TrajectoryPoint> points_of(Session& session, const TrajectoryOptions& how) {
  std::vector<TrajectoryPoint> points;
  session.trajectories(how, [&](const TrajectoryPoint& point) { points.push_back(point); });
  return points;
}

TEST_F(Library, AProblemGivesItsFacts) {
  const Problem problem = Problem::parse(unlike_nodes);
  EXPECT_THAT(problem.nodes(), ElementsAre(FieldsAre("tank", 1, 1, "", testing::IsEmpty()),
                                           FieldsAre("robot", 4, 2, "", testing::IsEmpty())));
  EXPECT_THAT(problem.start(), ElementsAre(1, 0, 0, 1, 2));
  EXPECT_EQ(problem.duration(), 1);
  EXPECT_EQ(problem.steps(), 5);
  EXPECT_EQ(problem.radius(), 0.25);
  EXPECT_EQ(problem.shape(), "box");
  EXPECT_EQ(problem.controller_kind(), "port_hamiltonian");
  EXPECT_EQ(problem.controller_states(), 3);
  EXPECT_THAT(problem.pairs(), ElementsAre(ElementsAre(0, 1)));
  // Two layers of 3×3 + 3, a 3×3 J, and K's 3 rows for the 3 ports, locally and across the pair.
  EXPECT_EQ(problem.parameters(), 24 + 9 + 18);
  EXPECT_FALSE(problem.has_distances());
  EXPECT_TRUE(Problem::parse(free_masses).has_distances());
  EXPECT_EQ(Problem::parse(free_masses).safe_distance(), 0.5);
}

TEST_F(Library, ShippedProblemsAreFoundByNameOrFile) {
  const ShippedProblem mlp = shipped_problem("MLP.toml");
  EXPECT_EQ(mlp.name, "paper/mlp");
  EXPECT_EQ(mlp.file, "mlp.toml");
  EXPECT_THAT(mlp.text, testing::StartsWith("# " + mlp.summary + "\n"));
  EXPECT_EQ(Problem::parse(mlp.text).controller_kind(), "mlp");
  EXPECT_EQ(Problem::parse(shipped_problem("fleet").text).nodes().size(), 100);
  EXPECT_EQ(Problem::parse(shipped_problem("fleet", 7).text).nodes().size(), 7);
  for (const ShippedProblem& listed : shipped_problems()) EXPECT_EQ(shipped_problem(listed.name).text, listed.text);
}

TEST_F(Library, StartsReadBackToTheSameBits) {
  const Problem problem = Problem::parse(unlike_nodes);
  const Starts starts{{0, 1, 2, 3, 4}, {0.1, 1.0 / 3, -1e-300, 1e30, 5}};
  write_starts("starts.csv", problem, starts);
  EXPECT_EQ(read_starts("starts.csv", problem), starts);
  EXPECT_EQ(text_of("starts.csv"), "0.0,1,2,3,4\n" + start_line(starts[1]));
}

TEST_F(Library, ReplacedTensorsAreSavedAndTheOthersKept) {
  const Controller first = first_controller(unlike_nodes);
  const Tensors before = first.tensors();
  EXPECT_THAT(before, ElementsAre(Key("J.local"), Key("J.pairs"), Key("K.local"), Key("K.pairs"), Key("Rc.local"),
                                  Key("Rc.pairs"), Key("layer0.W"), Key("layer0.b"), Key("readout")));
  first.with_tensors({{"K.local", {{2, 3, 2}, Numbers(12, 0.1)}}}).save("weights.safetensors");
  const Tensors after = Controller(first.problem(), "weights.safetensors").tensors();
  // The tank has no second port.
  EXPECT_THAT(after.at("K.local").values, ElementsAre(0.1, 0, 0.1, 0, 0.1, 0, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1));
  EXPECT_THAT(after.at("layer0.W"), FieldsAre(ElementsAre(1, 2, 3, 3), before.at("layer0.W").values));
  EXPECT_EQ(first.tensors().at("K.local").values, before.at("K.local").values);
}

TEST_F(Library, APlantThatRestsAtItsTargetRaisesNoDoubtAndNoWarning) {
  for (const std::string energy :
       {"quadratic=[[1,0],[0,0]],ridges=[{shape='cosine',gain=3,direction=[0,1],offset=0.7}]",
        "states=['p','q'],energy='p^2/2 - 3*cos(q) - 3*sin(0.7)*q'"}) {
    const Controller pendulum =
        first_controller(
            "horizon={duration=10,steps=100,integrator='dopri5'}\ncontroller={state_size=1,feedthrough=9,scales='off'}"
            "\n"
            "communication.graph='none'\nloss.control_weight=100\n"
            "plant.nodes=[{model='arm',start=[0,0.7],target=[0,0.7]}]",
            {"models.arm={interconnection=[[0,-1],[1,0]],ports=[[1,0]],perturbation_scale=0," + energy + "}"})
            .with_tensors({{"K.local", {{1, 1, 1}, {0}}}});
    for (const Precision precision : {Precision::f32, Precision::f64}) {
      const Options options{Device::cpu, precision, 1, 4, [](const std::string& said) { ADD_FAILURE() << said; }};
      const phleet::Run run = evaluate(pendulum, {}, {}, options)[0];
      EXPECT_LT(run.cost, 1e-6);
      EXPECT_THAT(run.accuracy, FieldsAre(2, ""));
    }
  }
}

TEST_F(Library, TrajectoriesOfManyStartsAreThoseOfEachAlone) {
  Session session(first_controller(unlike_nodes, {"sampling={rate=10,delay=0.2}"}), exact);
  Starts starts;
  for (int s = 0; s < 35; ++s) starts.push_back({0.1 * s, 0, 1, 2, -0.2 * s});
  const std::vector<TrajectoryPoint> all = points_of(session, {.starts = starts, .every = 2});
  ASSERT_EQ(all.size(), 35 * 4);
  auto next = all.begin();
  for (int s = 0; s < 35; ++s) {
    for (const TrajectoryPoint& p : points_of(session, {.starts = {starts[s]}, .every = 2}))
      EXPECT_THAT(*next++, FieldsAre(s, p.step, p.time, p.state, p.controller_state, p.input, p.energy));
  }
}

TEST_F(Library, AControllerIsMadeAgainFromItsBytesOrAllItsTensors) {
  const Controller trained = train(first_controller(unlike_nodes, {"controller.scales={}"}), {}, exact).controller;
  EXPECT_EQ(Controller::parse(trained.problem(), trained.format()).format(), trained.format());
  Tensors tensors = trained.tensors();
  EXPECT_EQ(cost_of(Controller::from_tensors(trained.problem(), tensors)), cost_of(trained));
  tensors.erase("readout");
  EXPECT_THAT([&] { Controller::from_tensors(trained.problem(), tensors); },
              testing::ThrowsMessage<InputError>(HasSubstr("readout")));
}

TEST_F(Library, EachTensorOfTheGradientMatchesADifferenceOfLosses) {
  Session session(first_controller(unlike_nodes), exact);
  const GradientResult at = session.gradient({.file = "gradient.safetensors"});
  ASSERT_THAT(at.tensors,
              ElementsAre(Key("J.pairs"), Key("K.local"), Key("K.pairs"), Key("layer0.W"), Key("layer0.b")));
  const Tensors weights = session.controller().tensors();
  const std::string saved = text_of("gradient.safetensors");
  double norm = 0;
  for (const auto& entry : at.tensors) {
    const std::string& name = entry.first;
    const Numbers& slope = entry.second.values;
    const auto loss_at = [&](double shift) {
      Tensor moved = weights.at(name);
      moved.values[0] += shift;
      session.set_tensors({{name, moved}});
      return session.gradient().loss.total;
    };
    EXPECT_NEAR((loss_at(1e-5) - loss_at(-1e-5)) / 2e-5, slope[0], 1e-7) << name;
    EXPECT_EQ(loss_at(0), at.loss.total);
    EXPECT_THAT(saved, HasSubstr(std::string(reinterpret_cast<const char*>(slope.data()), 8 * slope.size())));
    for (const double g : slope) norm = std::hypot(norm, g);
  }
  EXPECT_NEAR(at.gradient_norm, norm, 1e-12 * norm);
  EXPECT_EQ(at.device, "cpu");
  const Starts one{{1, 2, 3, 4, 5}};
  EXPECT_EQ(session.gradient({.starts = one}).loss.total,
            Session(first_controller(unlike_nodes, {"training.epochs=1"}), exact).train({.starts = one}).loss.total);
}

TEST_F(Library, TrajectoriesOfFreeMassesAreStraight) {
  Session session(first_controller(free_masses), exact);
  const auto points = points_of(session, {{{0, 0, 0, 0, 0, 0, 5, 0}, {2, 0, 0, 0, 0, -1, 5, 0}}, 2.5, 2});
  ASSERT_EQ(points.size(), 8);
  const Numbers none;
  const Numbers no_force(4);
  EXPECT_THAT(points[0], FieldsAre(0, 0, 0, Numbers{0, 0, 0, 0, 0, 0, 5, 0}, none, no_force, 0));
  EXPECT_THAT(points[5], FieldsAre(1, 2, 1, Numbers{2, 0, 2, 0, 0, -1, 5, -1}, none, no_force, 2.5));
  EXPECT_THAT(points[7], FieldsAre(1, 5, 2.5, Numbers{2, 0, 5, 0, 0, -1, 5, -2.5}, none, no_force, 2.5));
}

TEST_F(Library, ATrajectoryHasTheControllersStatesAndEachPortsInput) {
  // With Φ = Σ log cosh ξ and K = diag(1, 2), u = −Kᵀ tanh ξ.
  Session session(first_controller(unlike_nodes), exact);
  session.set_tensors({{"layer0.W", {{1, 2, 3, 3}, {1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 1}}},
                       {"layer0.b", {{1, 2, 3}, Numbers(6)}},
                       {"K.local", {{2, 3, 2}, {1, 0, 0, 2, 0, 0, 1, 0, 0, 2, 0, 0}}},
                       {"K.pairs", {{1, 2, 3, 2}, Numbers(12)}}});
  const auto points = points_of(session, {});
  ASSERT_EQ(points.size(), 6);
  EXPECT_THAT(points[0].controller_state, ElementsAre(1, 2, 3, 1, 2, 3));
  EXPECT_THAT(points[0].input, Pointwise(DoubleNear(1e-12), {-std::tanh(1), -std::tanh(1), -2 * std::tanh(2)}));
  EXPECT_NEAR(points[0].energy, 1 + 2.5 + 2 * std::log(std::cosh(1) * std::cosh(2) * std::cosh(3)), 1e-12);
  EXPECT_EQ(points[5].state, session.evaluate()[0].final_state);
}

TEST_F(Library, SensitivitiesOfFreeMassesAreThoseOfAShear) {
  Session session(first_controller(free_masses), exact);
  const SensitivityResult norms = session.sensitivity({.end = 4});
  ASSERT_EQ(norms.end, 4);
  for (int k = 0; k < 4; ++k) {
    const double t = 0.5 * (4 - k);
    EXPECT_NEAR(norms.spectral.at(k), (t + std::hypot(t, 2)) / 2, 1e-9);
    EXPECT_NEAR(norms.frobenius.at(k), std::sqrt(4 * (2 + t * t)), 1e-12);
  }
  EXPECT_EQ(session.sensitivity().end, 2);
  const char* moved = "plant.nodes[0].start=[7]";
  EXPECT_EQ(Session(first_controller(unlike_nodes), exact).sensitivity({.start = {7, 0, 0, 1, 2}}).spectral,
            Session(first_controller(unlike_nodes, {moved}), exact).sensitivity().spectral);
}

TEST_F(Library, SweepsRankTheWorstOfAllRadiiByDistanceOrElseByCost) {
  for (const char* toml : {free_masses, unlike_nodes}) {
    const Controller controller = first_controller(toml);
    std::vector<phleet::Run> runs;
    Numbers radii;
    const auto keep = [&](double radius, const phleet::Run& run) {
      radii.push_back(radius);
      runs.push_back(run);
    };
    const SweepsResult all = Session(controller, exact).sweeps({.radii = {0.5, 2}, .samples = 80, .on_sample = keep});
    ASSERT_EQ(runs.size(), 160);
    EXPECT_EQ(radii[79], 0.5);
    EXPECT_EQ(radii[80], 2);
    EXPECT_EQ(all.sweeps.at(1).cost_max, sweep(controller, {.samples = 80, .radius = 2}, exact).cost_max);
    std::ranges::sort(runs, {}, [&](const phleet::Run& run) { return toml == free_masses ? run.closest : -run.cost; });
    ASSERT_EQ(all.worst.size(), 100);
    for (int w = 0; w < 100; ++w) EXPECT_EQ(all.worst[w].start, runs[w].start);
  }
}

TEST_F(Library, AScenarioActsWithoutASpreadOrADisturbanceInTheProblem) {
  // A force of 2, and then of 4 for ever, on a mass of 2. Euler's steps are 0.5 long.
  const Scenarios scenarios{{"factor.mass", {{1, 2}, {2, 1}}},
                            {"disturbance", {{1, 2, 2, 2}, {2, 0, 0, 0, 4, 0, 0, 0}}}};
  const Controller controller = first_controller(free_masses);
  write_scenarios("world.safetensors", controller.problem(), scenarios);
  Session session(controller, exact);
  const std::vector<phleet::Run> runs = session.replay(read_scenarios("world.safetensors", controller.problem()), 1.5);
  EXPECT_THAT(runs.at(0).final_state, ElementsAre(5, 0, 1, 0, 0, 0, 5, 0));
  EXPECT_EQ(points_of(session, {.duration = 1.5, .scenarios = scenarios}).back().state, runs[0].final_state);
  EXPECT_EQ(session.scenarios_of(runs).at("disturbance").values, scenarios.at("disturbance").values);
}

TEST_F(Library, SweepsStepThroughAnyKey) {
  const Controller controller = first_controller(unlike_nodes);
  const SweepsResult all =
      Session(controller, exact)
          .sweeps({.radii = {0.1, 0.2}, .samples = 9, .vary = {parse_variation("models.robot.input_limit=[0,1], 2")}});
  ASSERT_EQ(all.sweeps.size(), 4);
  EXPECT_EQ(all.sweeps[1].value, "[0,1]");
  EXPECT_EQ(all.sweeps[1].cost_mean, sweep(first_controller(unlike_nodes, {"models.robot.input_limit=[0,1]"}),
                                           {.samples = 9, .radius = 0.2}, exact)
                                         .cost_mean);
  EXPECT_NE(all.sweeps[3].cost_mean, all.sweeps[1].cost_mean);
}

TEST_F(Library, WeightsBringTheirFeedthroughAndThoseWithoutOneMeanZero) {
  const Controller with = first_controller(unlike_nodes, {"controller.feedthrough=[4,9]"});
  EXPECT_THAT(with.tensors().at("F.local").values, ElementsAre(2, 0, 0, 0, 2, 0, 0, 3));
  with.save("with.safetensors");
  const Controller without = first_controller(unlike_nodes);
  without.save("without.safetensors");
  ASSERT_NE(cost_of(with), cost_of(without));
  const Controller brought(without.problem(), "with.safetensors");
  EXPECT_EQ(cost_of(brought), cost_of(with));
  EXPECT_THAT(brought.problem().toml(), HasSubstr("feedthrough"));
  EXPECT_NEAR(cost_of({with.problem(), "without.safetensors"}), cost_of(without), 1e-12);
}

TEST_F(Library, DivergedStartsHeadTheWorstOfAllRadii) {
  const SweepsResult all =
      Session(first_controller(free_masses), {.device = Device::cpu}).sweeps({.radii = {1, 1e30}, .samples = 3});
  ASSERT_EQ(all.worst.size(), 6);
  for (int w = 0; w < 6; ++w) EXPECT_EQ(all.worst[w].diverged, w < 3);
}

TEST_F(Library, FalsifyFindsTheWorstStartOfFreeMasses) {
  const FalsifyResult found = Session(first_controller(free_masses), exact).falsify({.radius = 1, .duration = 2});
  EXPECT_NEAR(found.worst.at(0).closest, 5 - 2 * std::sqrt(5.0), 1e-3);
  EXPECT_EQ(found.radius, 1);
  EXPECT_EQ(found.shape, "ball");
  EXPECT_EQ(found.aims, 1);
  EXPECT_THAT(found.note, HasSubstr("not a proof"));
}

TEST_F(Library, ASessionGoesOnWithTheTrainedWeightsAlsoAfterAReport) {
  const Controller first = first_controller(unlike_nodes);
  Session session(first, exact);
  const TrainResult trained = session.train({.folder = "run"});
  ASSERT_LT(trained.evaluation.cost, cost_of(first));
  EXPECT_EQ(cost_of(session.controller()), trained.evaluation.cost);
  EXPECT_EQ(cost_of(Controller::from_run(first.problem(), "run")), trained.evaluation.cost);
  EXPECT_EQ(session.report({.run_folder = "run", .samples = 16}), "run/report.html");
  EXPECT_EQ(session.evaluate()[0].cost, trained.evaluation.cost);

  EXPECT_THAT(text_of("run/report.html"), HasSubstr(R"("epochs":6)"));
  Session(Controller::load("run"), exact).report({.file = "fresh.html", .run_folder = "run", .samples = 16});
  EXPECT_EQ(text_of("fresh.html"), text_of("run/report.html"));
  EXPECT_EQ(session.train().loss.total, train(trained.controller, {}, exact).loss.total);
  EXPECT_TRUE(Controller::from_run(Problem::load("run", {"controller.kind=none"}), "run").tensors().empty());
}

TEST_F(Library, ASessionOpensOneEngineAtTheFirstJobThatNeedsIt) {
  int engines = 0;
  Session first(first_controller(unlike_nodes), counting_engines(engines));
  EXPECT_TRUE(first.check().guaranteed);
  EXPECT_THAT(first.export_c({.folder = "c"}), FieldsAre("c", 2));
  EXPECT_THAT(text_of("c/agents/agent_1.c"), HasSubstr("2 /* ports */"));
  EXPECT_EQ(engines, 0);
  first.train();
  Session moved = std::move(first);
  moved.gradient();
  moved.sensitivity();
  moved.sweep({.samples = 4});
  EXPECT_EQ(engines, 1);
}

TEST_F(Library, ReproduceReturnsWhatItWrites) {
  const ReproduceResult result =
      reproduce({.folder = "paper", .seeds = 1, .samples = 2, .overrides = {"training.epochs=1", "horizon.steps=50"}},
                {.device = Device::cpu});
  EXPECT_EQ(result.json, text_of("paper/results.json"));
  EXPECT_THAT(result.json, HasSubstr(R"("parameters": 1680)"));
  EXPECT_THAT(text_of(result.report), HasSubstr("Stopped at 25%"));
}

}  // namespace
}  // namespace phleet::tests
