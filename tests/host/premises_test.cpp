// No verdict on a node's matrices depends on the units of its states.
#include "host/problem/premises.hpp"

#include "host/analysis/certificate.hpp"
#include "tests/support/random_problems.hpp"

namespace phleet::tests {
namespace {

using host::NodeModel;

// With x_r in a unit that is 1/s_r of the old one, Ω and R become S Ω S and S R S, and Q becomes S⁻¹ Q S⁻¹.
NodeModel in_other_units(NodeModel model, unsigned seed) {
  Vector s = random_vector(seed, static_cast<std::size_t>(model.n), 10);
  for (double& factor : s) factor = std::exp(factor);
  for (int r = 0; r < model.n; ++r) {
    for (int c = 0; c < model.n; ++c) {
      model.interconnection(r, c) *= s[r] * s[c];
      model.dissipation(r, c) *= s[r] * s[c];
      model.quadratic(r, c) /= s[r] * s[c];
    }
  }
  return model;
}

// The conditions that fail, by their first two words; and whether Q would be refused.
std::string verdict(host::Problem problem, const NodeModel& model) {
  problem.nodes[0].model = std::make_shared<const NodeModel>(model);
  std::string failed = host::quadratic_fault(model).empty() ? "" : "quadratic;";
  for (const Condition& condition : host::certify(problem, {}).conditions) {
    if (!condition.holds) failed += condition.name.substr(0, condition.name.find(' ', 6)) + ';';
  }
  return failed;
}

TEST(Premises, AreJudgedAlikeInAllUnits) {
  const host::Problem problem = parsed(R"(
    horizon = { duration = 1, steps = 1 }
    controller.kind = "none"
    loss.control_weight = 1
    plant.nodes = [{ model = "m", start = [1, 1, 1] }]
    [models.m]
    quadratic = [[2, 1, 0], [1, 2, 0], [0, 0, 1]]
    interconnection = [[0, 1, 0], [-1, 0, 3], [0, -3, 0]]
    dissipation = [[1, 1, 0], [1, 1, 0], [0, 0, 0]])");
  const std::vector<std::pair<void (*)(NodeModel&), std::string>> cases{
      {[](NodeModel&) {}, ""},
      {[](NodeModel& m) { m.dissipation(2, 2) = -1e-6; }, "plant dissipation;"},
      {[](NodeModel& m) { m.dissipation(1, 1) = 0.999; }, "plant dissipation;"},
      {[](NodeModel& m) { m.dissipation(0, 2) = m.dissipation(2, 0) = 1e-3; }, "plant dissipation;"},
      {[](NodeModel& m) { m.dissipation(0, 1) = 0.999; }, "plant dissipation;"},
      {[](NodeModel& m) { m.interconnection(2, 2) = 1e-6; }, "plant interconnection;"},
      {[](NodeModel& m) { m.interconnection(0, 1) = 1.001; }, "plant interconnection;"},
      {[](NodeModel& m) { m.quadratic(0, 1) = 1.001; }, "quadratic;"},
      {[](NodeModel& m) { m.quadratic(2, 2) = -1e-6; }, "plant energies;"},
      {[](NodeModel& m) { m.quadratic(1, 1) = 0.5; }, "plant energies;"}};
  for (std::size_t c = 0; c < cases.size(); ++c) {
    NodeModel model = *problem.nodes[0].model;
    cases[c].first(model);
    for (unsigned seed = 0; seed < 20; ++seed)
      EXPECT_EQ(verdict(problem, in_other_units(model, seed)), cases[c].second) << "case " << c << ", seed " << seed;
  }
}

TEST(Premises, AFrictionOfTheWrongSignIsRefusedHoweverSmallItsUnitMakesIt) {
  const auto load = [] {
    parsed(R"(
      horizon = { duration = 1, steps = 1 }
      controller.kind = "none"
      loss.control_weight = 1
      plant.nodes = [{ model = "m", start = [1, 1] }]
      models.m = { quadratic = [[1e-6, 0], [0, 1e8]], dissipation = [[1e6, 0], [0, -1e-8]] })");
  };
  EXPECT_THAT(load, fails_with<InputError>("entry [1][1] is -1e-08. Make it 0 or more"));
}

}  // namespace
}  // namespace phleet::tests
