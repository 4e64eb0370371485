// Plants with `dynamics`, their drives and their connections: how they are read, and what is said of them.
#include <fmt/format.h>

#include <algorithm>

#include "host/analysis/certificate.hpp"
#include "host/stability/stability.hpp"
#include "tests/support/driven_problems.hpp"

namespace phleet::tests {
namespace {

using testing::HasSubstr;

// ẋ = f + load, under a PI controller.
constexpr const char* integrator_text = R"toml(
  horizon = { duration = 2, steps = 20, integrator = "rk4" }
  plant.nodes = [{ model = "vat", start = [1] }]
  controller.kind = "none"
  loss.control_weight = 1
  [models.vat]
  states = ["x"]
  inputs = ["f"]
  parameters.load = 0.5
  dynamics = ["f + load"]
  gains = { kp = 3, ki = 2 }
  memory.z = "x_target - x"
  drive = ["kp * (x_target - x) + ki * z"])toml";

host::Problem vat(const Names& changes = {}) { return parsed(integrator_text, changes); }

StabilityResult stability_of(const host::Problem& problem) {
  return host::local_stability(problem, host::first_weights(problem), {}, {.threads = 1});
}

TEST(Drives, EachMistakeIsNamedWithItsKeyItsColumnAndARemedy) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"models.craft.cost='1 + fx'", "craft.cost: column 5: 'fx' is an input, which this key cannot read. Only"},
      {"models.craft.cost='wanted'", "'kp' is one of `gains`, which models.craft.cost, which uses this, cannot read"},
      {"models.craft.outputs=['vx','vy','push']", "outputs[2]: column 1: 'push' is a disturbance"},
      {"models.craft.drive=['pull','0']", "drive[0]: column 1: 'pull' is an inflow"},
      {"models.craft.effort='z'", "effort: column 1: 'z' is one of `memory`"},
      {"models.craft.motion.x='2 * y'", "motion.x: column 5: 'y' is a state or a target"},
      {"models.craft.motion.vz='t'", "'vz' is not among the model's `states`. Known: x, y"},
      {"models.craft.drive=['ux']", "drive: has 1 entries, but needs 2, one for each of the inputs"},
      {"models.pump.dynamics=['h','q']", "dynamics: has 2 entries, but needs 1"},
      {"models.pump.commands=['a','b','c']", "only one command for each output, and there are 2"},
      {"models.pump.gains.q=1", "'q' is the name of"},
      {"models.pump.outputs=['load']", "would close an algebraic loop"},
      {"models.pump.dynamics=['min(h)']", "dynamics[0]: column "},
      {"models.pump.dynamics=['log(-h)']", "dynamics: is not finite at the start of node 3"},
      {"models.craft.signals.ramp={times=[1,1],values=[0,1]}", "times[1]: is 1, but must be later than the one before"},
      {"models.craft.signals.ramp={times=[1,2],values=[0]}", "values: has 1 numbers, but needs 2"},
      {"uncertain.wind=[2,1]", "uncertain.wind: goes from 2 down to 1"},
      {"uncertain.wind=2", "must be a range"},
      {"connections.rope.cost='first.vz'", "cost: column 1: node 4, a 'craft', has no state, target or input 'vz'"},
      {"connections.rope.cost='first.mass'", "is a parameter of an end"},
      {"connections.rope.cost='vx'", "first.NAME or second.NAME"},
      {"models.craft.constraints.fast='vx <= 2'", "Write a constraint a <= b as a / b"},
      {"connections.rope.cost='first.fx'", "this is an input, which a connection's `cost`"},
      {"connections.rope.first.pul='1'", "has no such inflow. Did you mean 'pull'?"},
      {"plant.connections=[{model='rop',nodes=[0,2]}]", "there is no 'rop' under [connections]. Did you mean 'rope'?"},
      {"plant.couplings=[{nodes=[3,1],block=[[1,0,0,0]]}]", "`dynamics`"},
      {"models.craft.input_limit=[[1,0],1]", "input_limit[0]"},
      {"models.craft.bounds=[[0.5,1],1,1,1]", "bounds[0]"},
      {"models.craft.input_lag=-1", "input_lag"},
      {"models.mass.drive=['0','0']", "virtual"},
      {"sampling.latency=1e6", "sampling.latency"},
      {"safety.obstacles=[{low=[0,0],high=[1,-1]}]", "high[1]: is under `low`"},
      {"safety.obstacles=[{low=[0,0],high=[1,1],radius=1}]", "is either a ball"},
      {"sensing={range=1.6}", "sensing"}};
  for (const auto& mistake : cases) {
    EXPECT_THAT([&] { driven_problem(1, {mistake.first}); }, fails_with<InputError>(mistake.second)) << mistake.first;
  }
}

TEST(Drives, AProblemsOwnNamesHideTheNewFunctionsAndTheTime) {
  const auto rate = [](const Names& changes) {
    const host::Problem problem = vat(changes);
    return host::make_engine(problem, host::first_weights(problem), cpu_f64)->snapshot(problem.start(), 0).rate[0];
  };
  EXPECT_DOUBLE_EQ(rate({"models.vat.parameters={t=2,step=3,min=5}", "models.vat.dynamics=['t * step + min']"}), 11);
}

TEST(Drives, ASignalKeepsItsLastValueExactly) {
  const host::Problem problem =
      vat({"models.vat.signals.s={times=[-3,-2,-1,0],values=[1e8,0.1,0.2,0]}", "models.vat.dynamics=['s']"});
  EXPECT_EQ(host::make_engine(problem, host::first_weights(problem), cpu_f32)->snapshot({1}, 0).rate[0], 0);
}

TEST(Drives, NoFunctionHidesAValueThatIsNoNumber) {
  for (const std::string text : {"max(sqrt(x), x)", "max(x, sqrt(x))", "min(sqrt(x), x)", "min(sqrt(x), 1)",
                                 "step(sqrt(x))", "clamp(x, sqrt(x), 2)", "sign(sqrt(x))", "floor(sqrt(x))"}) {
    const host::Problem problem = vat({"models.vat.dynamics=['" + text + "']"});
    EXPECT_TRUE(
        std::isnan(host::make_engine(problem, host::first_weights(problem), cpu_f32)->snapshot({-1}, 0).rate[0]))
        << text;
  }
}

TEST(Drives, TheTrapsOfANewcomerGetAWarning) {
  EXPECT_THAT(driven_problem(1, {"models.craft.input_limit=[0,10]"}).warnings,
              testing::Contains(HasSubstr("[[0, 10]]")));
  EXPECT_THAT(vat({"models.vat.uncertain.goal=[0,1]", "models.vat.motion.x='goal'"}).warnings,
              testing::Contains(HasSubstr("'goal' varies nothing")));
  EXPECT_THAT(shipped("tanks", {"models.lower.define.wanted='3 + kp * (h_target - h) + ki * z'"}).warnings,
              testing::Contains(HasSubstr("no `drive` reads its `commands`")));
  EXPECT_THAT(driven_problem(1, {"models.mass.motion.px='t'"}).warnings,
              testing::Contains(HasSubstr("px, a momentum")));
}

TEST(Drives, ASpringThatEscapesTheLimitsGetsANoteUnlessItIsDeclared) {
  EXPECT_THAT(shipped("robots12-rough").notes, testing::ElementsAre(HasSubstr("set virtual = true")));
  EXPECT_THAT(shipped("robots12", {"sampling.rate=20"}).notes, testing::SizeIs(1));
  EXPECT_THAT(shipped("robots12-rough", {"models.robot.virtual=false"}).notes, testing::IsEmpty());
  for (const char* name : {"robots12", "robots12-motors", "converters", "tanks", "convoy", "crowd"}) {
    EXPECT_THAT(shipped(name).notes, testing::IsEmpty()) << name;
    EXPECT_THAT(shipped(name).warnings, testing::IsEmpty()) << name;
  }
}

TEST(Drives, CheckNamesEachBrokenPremise) {
  const auto broken = [](const host::Problem& problem) {
    std::string all;
    for (const Condition& condition : host::certify(problem, host::first_weights(problem)).conditions)
      all += condition.holds ? "" : condition.detail + '\n';
    return all;
  };
  const std::string all = broken(driven_problem(0));
  for (const char* part : {"`dynamics`", "`outputs`", "`drive`", "`input_lag`", "depends on t", "'rope' feeds inflows"})
    EXPECT_THAT(all, HasSubstr(part));
  const std::string plain = broken(shipped("robots12"));
  EXPECT_EQ(broken(shipped("robots12", {"models.robot.virtual=true"})), plain);
  EXPECT_THAT(broken(shipped("robots12", {"models.robot.virtual=true", "models.robot.spread.input=0.1"})),
              HasSubstr("spread of `input`"));
  EXPECT_THAT(broken(shipped("robots12", {"controller.kind=none", "models.robot.input_limit=[[1,2]]"})),
              HasSubstr("`input_limit`"));
}

TEST(Drives, AnIntegratorRestsWhereItCarriesTheLoadEvenBehindAMovingTarget) {
  for (const auto& [speed, motion] : {std::pair{0, "0"}, {2, "2 * t"}, {3, "t + s"}}) {
    const StabilityResult found = stability_of(
        vat({fmt::format("models.vat.motion.x='{}'", motion), "models.vat.signals.s={times=[0,1e4],values=[0,2e4]}"}));
    EXPECT_TRUE(found.stable);
    EXPECT_NEAR(found.growth_rate, -1, 1e-9);  // s² + 3 s + 2
    EXPECT_NEAR(found.rest.memory.at(0), (speed - 0.5) / 2, 1e-9);
  }
}

TEST(Drives, ALoopThatFollowsAMotionHasThePolesOfItsMovingFrame) {
  const Names unicycle{"models.vat={states=['x','y','th'],inputs=['v','w'],dynamics=['v * cos(th)','v * sin(th)','w']}",
                       "models.vat.motion={x='0.4 * t',y='0.2 * t'}", "plant.nodes[0].start=[0,0,0.3]",
                       "models.vat.define={ax='0.4 + x_target - x',ay='0.2 + y_target - y'}",
                       "models.vat.drive=['ax * cos(th) + ay * sin(th)','5 * (ay * cos(th) - ax * sin(th))']"};
  const StabilityResult found = stability_of(vat(unicycle));
  ASSERT_EQ(found.poles.size(), 3);
  // Along the way s + 1, and across it s² + 5 v s + 5 v, at the speed v.
  const double gain = 5 * std::hypot(0.4, 0.2);
  for (const std::complex<double> s : found.poles) EXPECT_LT(abs((s + 1.0) * (s * s + gain * s + gain)), 1e-8);
  EXPECT_NEAR(found.rest.state.at(2), std::atan(0.5), 1e-9);
}

TEST(Drives, ASteepMotionThatIsStillToComeLeavesTheRestAlone) {
  EXPECT_NEAR(stability_of(vat({"models.vat.motion.x='sigmoid(200 * (t - 8))'"})).growth_rate, -1, 1e-9);
}

TEST(Drives, ThePolesAreThoseOfTheLagAndOfTheLatency) {
  using Z = std::complex<double>;
  for (const double tau : {0.1, 1.4, 1.6}) {
    const StabilityResult found = stability_of(vat({fmt::format("models.vat.input_lag={}", tau)}));
    EXPECT_EQ(found.stable, tau < 1.5);  // Routh
    ASSERT_EQ(found.poles.size(), 3);
    for (const Z s : found.poles) EXPECT_LT(abs(tau * s * s * s + s * s + 3.0 * s + 2.0), 1e-7);
  }
  for (const int ticks : {1, 2, 6}) {
    const StabilityResult found = stability_of(vat({fmt::format("sampling={{rate=10,latency={}}}", 0.1 * ticks)}));
    EXPECT_EQ(found.stable, ticks < 6);
    ASSERT_EQ(found.poles.size(), 2 + ticks);
    for (const Z s : found.poles) {
      const Z z = exp(0.1 * s);
      EXPECT_LT(abs(pow(z, ticks) * (z - 1.0) * (z - 1.0) + 0.3 * (z - 1.0) + 0.02), 1e-7);
    }
  }
}

TEST(Drives, ALoadThatTheLimitCannotCarryHasNoStableRest) {
  EXPECT_FALSE(stability_of(vat({"models.vat.input_limit=[[0,10]]"})).stable);
}

}  // namespace
}  // namespace phleet::tests
