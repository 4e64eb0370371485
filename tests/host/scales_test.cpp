// Training does not depend on the problem's units.
#include "host/problem/scales.hpp"

#include <fmt/format.h>

#include "host/analysis/stiffness.hpp"
#include "host/engine/precision.hpp"
#include "host/training/trainer.hpp"
#include "tests/support/fixtures.hpp"

namespace phleet::tests {
namespace {

PHLEET_ON_BOTH_DEVICES(Scales);

// Two unlike cars, with each number of mass, length and time so many times larger.
host::Problem cars(double mass, double length, double time, const Names& changes = {}) {
  const double momentum = mass * length / time;
  return parsed(fmt::format(R"(
    horizon = {{ duration = {0}, steps = 10, integrator = "rk4" }}
    models.car = {{ kind = "point_mass", dimensions = 1, stiffness = {1}, damping = {2}, state_weights = [{3}, {4}] }}
    plant.nodes = [{{ model = "car", mass = {5}, start = [{6}, {7}] }}, {{ model = "car", mass = {8}, start = [0, -{7}] }}]
    communication.graph = "path"
    safety.distance = 0
    loss.control_weight = {9}
    training = {{ epochs = 8, learning_rate = 0.1, clip = 1 }}
    [controller]
    slices = 2
    initial_state = [1, 0]
    damping = [1, 2]
    anchor = 0.1
    feedthrough = 0.5
    train = ["J.local", "J.pairs", "Rc.local", "Rc.pairs", "K.local", "K.pairs", "F.local", "layers", "readout"])",
                            5 * time, mass / time / time, 0.1 * mass / time, 1 / momentum / momentum,
                            1 / length / length, mass, momentum, length, 4 * mass, std::pow(time / momentum, 2)),
                changes);
}

TEST_P(Scales, ATrainingEndsAtTheSameLossInAnyUnits) {
  for (const Names& changes : {Names{}, Names{"controller={kind='mlp',slices=2,layers=[{width=3}]}"}}) {
    const auto losses = [&](double mass, double length, double time) {
      const host::Problem problem = cars(mass, length, time, changes);
      const Options any{.device = GetParam(), .precision = Precision::automatic, .threads = 2};
      Vector all;
      host::run_training(*host::make_engine(problem, host::first_weights(problem), any),
                         {.on_epoch = [&](std::int64_t, const Loss& loss) { all.push_back(loss.total); }}, {});
      return all;
    };
    const Vector want = losses(1000, 1, 1);
    EXPECT_LT(want.back(), 0.95 * want.front());
    for (const auto& [mass, length, time] : {std::array{1e-3, 1e3, 1e-2}, {1e5, 1e5, 1e-5}, {1e-5, 1e-5, 1e5}})
      EXPECT_LT(relative_error(losses(mass, length, time), want), 1e-3) << mass;
  }
}

TEST(ChosenScales, AreOffNearOneAndFollowTheKey) {
  for (const char* name : {"robots12", "robots12-rough", "paper/time-varying", "paper/mlp", "microgrid", "swing",
                           "chain", "corridor", "swarm"})
    EXPECT_FALSE(shipped(name).scales.are_on()) << name;
  EXPECT_FALSE(cars(1, 1, 1).scales.are_on());
  EXPECT_TRUE(cars(1, 1, 1, {"controller.scales={}"}).scales.are_on());
  EXPECT_FALSE(cars(1000, 1, 1, {"controller.scales=off"}).scales.are_on());
  const host::Problem set = cars(1000, 1, 1, {"controller.scales={energy=9000,time=2}"});
  EXPECT_EQ(set.scales, (host::Scales{9000, 2, 1, {3, 1.5}}));
  EXPECT_EQ(set.controller.anchor, 900);
  EXPECT_EQ(host::parse_scales(host::format_scales(set.scales)), set.scales);
  EXPECT_EQ(cars(1, 1, 1, {"controller.scales.output=[[2],[3]]"}).scales.outputs, (Vector{2, 3}));
  EXPECT_THAT([] { cars(1, 1, 1, {"controller.scales.enrgy=1"}); }, fails_with<InputError>("Did you mean 'energy'?"));
}

TEST(ChosenScales, StayWithTheirWeightsWhenThePlantIsVaried) {
  const host::Problem problem = cars(1000, 1, 1, {"controller.scales={time=1}"});
  EXPECT_EQ(host::with_overrides(problem, {"controller.scales.time=2"}).scales.time, 2);
  const host::Problem heavier = host::with_overrides(problem, {"plant.nodes[0].mass=9000"});
  EXPECT_EQ(heavier.scales, problem.scales);
  EXPECT_THAT(host::carried_over(problem, host::first_weights(problem), heavier).provenance.warnings,
              testing::IsEmpty());
}

TEST(ChosenScales, ComeFromElsewhereForAPortThatVanishesAtTheTarget) {
  const auto output = [](const std::string& gain) {
    return shipped("arms", {"models.arm.ports=[[0,0,1,0],[0,0,0,'" + gain + " * sin(elbow - elbow_target)']]"})
        .scales.outputs.at(1);
  };
  EXPECT_DOUBLE_EQ(output("1000"), 1000 * output("1"));
}

TEST(ChosenScales, KeepTheFastestModeRightAndCallForF64WhereF32WouldOverflow) {
  const host::Problem usual = cars(1000, 1, 1);
  const host::Problem extreme = cars(1e5, 1e5, 1e-5);
  const auto mode = [](const host::Problem& problem) {
    return problem.duration * host::fastest_mode(problem, host::first_weights(problem));
  };
  EXPECT_NEAR(mode(extreme) / mode(usual), 1, 0.01);
  EXPECT_EQ(host::f32_shortfall(usual), "");
  EXPECT_THAT(host::f32_shortfall(extreme), testing::HasSubstr("range of f32"));
}

}  // namespace
}  // namespace phleet::tests
