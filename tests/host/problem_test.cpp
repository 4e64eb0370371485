#include "host/analysis/stiffness.hpp"
#include "host/embedded.hpp"
#include "host/io/text.hpp"
#include "host/problem/document.hpp"
#include "host/problem/shipped.hpp"
#include "tests/support/random_problems.hpp"

namespace phleet::tests {
namespace {

TEST(ProblemFile, EveryShippedOneLoadsWithoutAWarning) {
  for (const auto& [name, text] : host::shipped_problems()) {
    const host::Problem problem = parsed(text);
    EXPECT_THAT(problem.warnings, testing::IsEmpty()) << name;
    EXPECT_THAT(host::step_warnings(problem, host::first_weights(problem)), testing::IsEmpty()) << name;
  }
}

TEST(ProblemFile, EachMistakeIsNamedWithItsRemedy) {
  const std::vector<std::pair<Names, std::string>> cases{
      {{"training.epoch=5"}, "training.epoch: unknown key. Did you mean 'epochs'?"},
      {{"horizn.steps=5"}, "Did you mean 'horizon'?"},
      {{"plant.nodes[3].mas=2"}, "plant.nodes[3].mas: unknown key. Did you mean 'mass'?"},
      {{"plant.nodes[3].model=robt"}, "Did you mean 'robot'?"},
      {{"models.robot.mass=-1"}, "models.robot.mass: is -1, but must be greater than 0"},
      {{"models.robot.mass=nan"}, "must be finite"},
      {{"models.robot.damping=-1"}, "not positive semidefinite"},
      {{"plant.nodes[1].start=[0,0,inf,0]"}, "plant.nodes[1].start[2]"},
      {{"plant.nodes[1].start=[0,0,0]"}, "has 3 numbers, but needs 4"},
      {{"horizon.steps=2.5"}, "whole number"},
      {{"horizon.steps=ten"}, "is text"},
      {{"horizon.integrator=rk5"}, "Did you mean 'rk4'?"},
      {{"loss={}"}, "loss.control_weight: is required"},
      {{"safety={}"}, "safety.distance: is required"},
      {{"controller.energy_hops=1"}, "need output_radius >= 1 and state_radius >= 3"},
      {{"controller.matrix_hops=2"}, "communication.output_radius: is too small"},
      {{"communication.edges=[[0,12]]"}, "there is no node 12"},
      {{"communication.edges=[[4,4]]"}, "to itself"},
      {{"controller.layers=[{width=3},{hamiltonian_step=1}]"}, "even size"},
      {{"controller.train=['J.pair']"}, "Did you mean 'J.pairs'?"},
      {{"controller={kind='mlp'}"}, "controller.layers: is required"},
      {{"models.robot.interconnection=[[0,1,0,0],[1,0,0,0],[0,0,0,0],[0,0,0,0]]"},
       "not skew-symmetric: entry [0][1] is 1 and entry [1][0] is 1"},
      {{"models.robot.dissipation=[[1,2,0,0],[2,1,0,0],[0,0,0,0],[0,0,0,0]]"},
       "entry [0][1] is 2, but its diagonal entries allow only ±1"},
      {{"models.robot.quadratic=[[1]]"}, "must be 4×4"},
      {{"plant.couplings=[{nodes=[0,1],block=[[1]]}]"}, "node 0 has 4 states"},
      {{"plant.nodes[1].position=[2]"}, "earlier bodies have 2"},
      {{"safety.obstacles=[{center=[0,0,0],radius=1}]"}, "move in 2 dimensions"},
      {{"training.hard_examples.share=0.5", "perturbation.shape=gaussian"}, "bounded shape"},
      {{"models.robot.spread.quadratic=0.1"},
       "models.robot.spread.quadratic: the model 'robot' has nothing of that name"},
      {{"plant.nodes[2].spread.mas=0.1"}, "Did you mean 'mass'?"},
      {{"models.robot.spread.mass=10"}, "For ±10%, write 0.1"},
      {{"models.robot.input_limit=[1,2,3]"}, "needs one or 2, as the model has 2 ports"},
      {{"models.robot.input_limit=-inf"}, "is -inf, but must be 0 or more"},
      {{"models.robot.bounds=[1,1,0,inf]"}, "models.robot.bounds[2]: is 0, but must be greater than 0"},
      {{"models.robot.disturbance_ports=[[1,0]]"}, "has 2 numbers, but needs 4"},
      {{"disturbance={kind='gust',amplitude=1}"}, "disturbance.hold: is required"},
      {{"disturbance={kind='step',amplitude=[1,2,3]}"}, "up to 2 disturbance ports"},
      {{"sampling.rate=30"}, "gives 1.5 ticks in a step of 0.05, which must be a whole number. Set the rate to 40"},
      {{"sampling.rate=10"}, "Set the rate to 20, or horizon.steps = 50, which needs a training"},
      {{"sampling.rate=20.1"}, "Set horizon.duration = 4.975124378 with horizon.steps = 100"},
      {{"sampling.rate=1e6"}, "50000 ticks in a step, and the limit is 10000"},
      {{"sampling={rate=20,delay=501}"}, "sampling.delay: is 10020 ticks, and the limit is 10000"},
      {{"sampling={rate=20,loss=10}"}, "at most 1"},
      {{"sampling={rate=20,loss=0.1}", "controller.energy_hops=1", "communication.state_radius=3"},
       "needs controller.energy_hops = 0"},
      {{"format_version=2"}, "Upgrade phleet"},
      {{"training.epochs"}, "KEY=VALUE"},
      {{"plant.nodes[12].mass=1"}, "12 entries"},
      {{"horizon.steps.deep=1"}, "not a table"},
  };
  for (const auto& mistake : cases)
    EXPECT_THAT([&] { shipped("robots12", mistake.first); }, fails_with<InputError>(mistake.second));
}

TEST(ProblemFile, ErrorsGiveTheLine) {
  EXPECT_THAT([] { parsed("\n[horizon]\nduration = 1\nsteps = -4\n"); },
              fails_with<InputError>("test.toml:4: horizon.steps"));
  EXPECT_THAT([] { parsed("[horizon]\nduration = [1,"); }, fails_with<InputError>("test.toml:2: not valid TOML"));
}

TEST(ProblemFile, ReadsBackFromItsOwnText) {
  for (unsigned seed = 0; seed < 4; ++seed) {
    const host::Problem problem = parsed(random_network(seed), {R"(models."a \ b.c<".ports=[[1e-7, 1e22]])"});
    const host::Problem again = parsed(problem.document->toml());
    EXPECT_EQ(again.document->first_change_from(*problem.document), "");
    EXPECT_EQ(again.start(), problem.start());
  }
}

TEST(ProblemFile, NamesAChangeButNotARespelling) {
  const host::Problem problem = shipped("robots12");
  const auto change = [&](const char* assignment) {
    return shipped("robots12", {assignment}).document->first_change_from(*problem.document);
  };
  EXPECT_EQ(change("plant.nodes[2].start[3]=7"), "plant.nodes[2].start[3] was 1 and is now 7");
  EXPECT_EQ(change("training.seed=3"), "training.seed was not set and is now 3");
  EXPECT_EQ(change("horizon.steps=100.0"), "");
}

TEST(ProblemFile, TakesWhatPeopleWrite) {
  const host::Problem problem = shipped("robots12", {"horizon.steps=50.0", "horizon.integrator=RK4",
                                                     "models.robot.kind=Point_Mass", "controller.train=['j.PAIRS']"});
  EXPECT_EQ(problem.steps, 50);
  EXPECT_EQ(problem.integration.integrator, host::Integrator::rk4);
  EXPECT_EQ(problem.controller.trained, Names{"J.pairs"});
  std::string text = "\xEF\xBB\xBF" + std::string(host::embedded_text("configs/robots12.toml"));
  host::replace_all(text, "\n", "\r\n");
  EXPECT_EQ(parsed(text).document->toml(), shipped("robots12").document->toml());
}

TEST(ProblemFile, ADelayIsRoundedUpAndAnythingDrawnMakesABatch) {
  const auto ticks = [](const std::string& delay) {
    return shipped("robots12", {"sampling={rate=100,delay=" + delay + '}'}).sampling.delay_ticks;
  };
  EXPECT_EQ(ticks("0.07"), 7);  // the product is a little over 7
  EXPECT_EQ(ticks("0.071"), 8);
  EXPECT_EQ(shipped("robots12", {"perturbation={}", "training={}", "sampling.rate=20"}).training.batch, 1);
  EXPECT_EQ(shipped("robots12", {"perturbation={}", "training={}", "sampling={rate=20,noise=1}"}).training.batch, 32);
}

TEST(ProblemFile, PairsAreThoseWithinTheHopsInOrder) {
  const auto pairs = [](const char* graph, int hops) {
    return parsed(random_fleet(0, 4, 2), {graph, "controller.matrix_hops=" + std::to_string(hops),
                                          "communication.output_radius=2", "communication.state_radius=2"})
        .controller.pairs;
  };
  using Pairs = std::vector<host::Pair>;
  EXPECT_EQ(pairs("communication.graph=ring", 1), (Pairs{{0, 1}, {0, 3}, {1, 2}, {2, 3}}));
  EXPECT_EQ(pairs("communication.graph=path", 2), (Pairs{{0, 1}, {0, 2}, {1, 2}, {1, 3}, {2, 3}}));
  EXPECT_EQ(pairs("communication.graph=complete", 1).size(), 6);
  EXPECT_EQ(pairs("communication.graph=complete", 0), Pairs{});
  EXPECT_EQ(pairs("communication.edges=[[3,1],[1,3]]", 2), (Pairs{{1, 3}}));
}

}  // namespace
}  // namespace phleet::tests
