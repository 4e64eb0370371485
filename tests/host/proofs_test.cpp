// What `check` certifies must be true, by closed forms.
#include <fmt/format.h>

#include <random>

#include "host/analysis/certificate.hpp"
#include "tests/support/fixtures.hpp"

namespace phleet::tests {
namespace {

using testing::HasSubstr;

constexpr const char* uncontrolled = R"(
  horizon = { duration = 1, steps = 10, integrator = "rk4" }
  controller.kind = "none"
  loss.control_weight = 0
)";

host::Problem one_node(const std::string& model, const std::string& start, const Names& more = {}) {
  return host::parse_problem(
      fmt::format("{}plant.nodes = [{{ model = 'm', start = {} }}]\n[models.m]\n{}", uncontrolled, start, model),
      "test.toml", more, host::Premises::reported);
}

std::string failures(const host::Problem& problem, const host::Weights& weights = {}) {
  std::string all;
  for (const Condition& condition : host::certify(problem, weights).conditions)
    all += condition.holds ? "" : condition.name + ": " + condition.detail + '\n';
  return all;
}

// With V = (x² + q y²) / 2, a fault f in entry [1][1] makes energy at the rate 2 f q.
TEST(Proofs, NoOtherEntryHidesOneThatMakesEnergy) {
  std::mt19937 random(0);
  const auto between = [&](double low, double high) {
    return std::pow(10, std::uniform_real_distribution(low, high)(random));
  };
  for (int trial = 0; trial < 200; ++trial) {
    const double q = between(-12, 12);
    const double rate = between(-7, 2);
    const double f = rate / q;
    const double large = rate * between(0, 15);
    const auto with = [&](const std::string& matrix) {
      return failures(one_node(fmt::format("quadratic = [[1, 0], [0, {:e}]]\n{}", q, matrix), "[0, 1]"));
    };
    const double across = large / std::sqrt(q);
    EXPECT_EQ(with(fmt::format("dissipation = [[{0:e}, {0:e}], [{0:e}, {0:e}]]", across)), "");
    EXPECT_THAT(with(fmt::format("dissipation = [{:e}, {:e}]", large, -f)), HasSubstr("Make it 0 or more"));
    EXPECT_THAT(with(fmt::format("dissipation = [[{0:.17e}, {1:.17e}], [{1:.17e}, {2:.17e}]]", large, across,
                                 large / q - 2 * f)),
                HasSubstr("would create energy"));
    EXPECT_THAT(with(fmt::format("interconnection = [[0, {0:e}], [{1:e}, {2:e}]]", across, -across, f)),
                HasSubstr("Make the diagonal 0"));
    EXPECT_THAT(
        with(fmt::format("interconnection = [[0, {:.17e}], [{:.17e}, 0]]", across, rate / std::sqrt(q) - across)),
        HasSubstr("Make them opposite"));
  }
}

TEST(Proofs, WhatRoundingLeavesOfZeroIsStillCertified) {
  for (const char* matrix : {"interconnection = [[1.2e-17, 1], [-1, -2e-17]]", "dissipation = [[1, 6e-17], [6e-17, 0]]",
                             "dissipation = [[2, 1.4142135623730951], [1.4142135623730951, 1]]"})
    EXPECT_EQ(failures(one_node(std::string("quadratic = [[1, 0], [0, 1]]\n") + matrix, "[0, 1]")), "") << matrix;
}

TEST(Proofs, AFaultThatIsSmallBesideOtherEntriesStillLoadsWithAWarning) {
  const host::Problem problem = one_node(
      "quadratic = [[1, 0], [0, 1e-14]]\ndissipation = [1, -0.99]\nridges = [{ shape = 'logcosh', gain = 1, direction "
      "= [0, 1] }]",
      "[0, 1]");
  EXPECT_THAT(problem.violations, testing::IsEmpty());
  EXPECT_THAT(problem.warnings, testing::Contains(HasSubstr("-0.99")));
}

const Names brief_gust{"disturbance={kind='gust',amplitude=2,hold=0.3,until=0.3}"};

// Under a steady w, ẋ = (1 + x²)^(k/2) w escapes in a finite time just if k > 1.
TEST(Proofs, ADisturbanceIsCertifiedJustWhereItCannotDriveAStateToInfinity) {
  for (const char* energy : {"x^2 / 2", "x^4 + x^2", "logcosh(x)", "sqrt(1 + x^2)"}) {
    for (const double k : {0.0, 0.5, 1.0, 1.1, 2.0, 3.0}) {
      const std::string model = fmt::format("states = ['x']\nenergy = '{}'\nports = [['(1 + x^2)^{}']]", energy, k / 2);
      const std::string failed = failures(one_node(model, "[0]", brief_gust));
      if (k > 1) {
        EXPECT_THAT(failed, HasSubstr("to infinity in a finite time")) << model;
      } else if (k == 0 || energy[0] != 's') {
        EXPECT_EQ(failed, "") << model;
      }
      EXPECT_EQ(failures(one_node(model, "[0]")), "") << model;
    }
  }
}

TEST(Proofs, APushOnAMomentumDoesFiniteWorkUnderAnySpringButNotThroughAPortThatGrowsWithIt) {
  const auto failed = [](const char* port) {
    return failures(
        one_node(fmt::format("states = ['p', 'q']\nenergy = 'p^2 / 2 + cosh(q)'\ninterconnection = [[0, -1], [1, 0]]\n"
                             "disturbance_ports = [['{}', 0]]",
                             port),
                 "[0, 1]", brief_gust));
  };
  for (const char* port : {"1", "cos(q)", "q", "tanh(p * q)"}) EXPECT_EQ(failed(port), "") << port;
  for (const char* port : {"p^2", "p * q", "exp(q^2)"}) EXPECT_THAT(failed(port), HasSubstr("to infinity")) << port;
}

TEST(Proofs, ConstantPortsDoFiniteWorkOnTheUsualEnergies) {
  for (const char* more : {"(p - q)^4", "cosh(p)", "exp(p + q)", "log(1 + p^2)", "sqrt(1 + (p - q)^4)"}) {
    const std::string model = fmt::format("states = ['p', 'q']\nenergy = 'p^2 + q^2 + {}'\nports = [[1, 0]]", more);
    EXPECT_EQ(failures(one_node(model, "[0, 1]", brief_gust)), "") << more;
  }
}

TEST(Proofs, NoRunIsSaidToSettleUnderADisturbanceThatNeverEnds) {
  const auto statement = [](const std::string& disturbance) {
    return host::certify(one_node("quadratic = [[1]]\nports = [[1]]", "[0]", {"disturbance={" + disturbance + "}"}), {})
        .statement;
  };
  for (const char* lasting : {"kind='step',amplitude=1,until=0.5", "kind='gust',amplitude=1,hold=0.1"}) {
    EXPECT_THAT(statement(lasting), testing::AllOf(testing::StartsWith("Guaranteed only without the disturbance"),
                                                   HasSubstr("never ends")));
  }
  for (const char* ending :
       {"kind='gust',amplitude=1,hold=0.1,until=50", "kind='step',amplitude=0", "kind='step',amplitude=1,share=0"})
    EXPECT_THAT(statement(ending), testing::StartsWith("Guaranteed: ")) << ending;
}

TEST(Proofs, TheGainsInForceCountAndNotTheirKeys) {
  const host::Problem problem =
      one_node("kind = 'point_mass'\nstiffness = 0", "[0, 0, 1, 1]", {"sensing={}", "safety.distance=0.1"});
  const host::WeightLayout layout(problem);
  EXPECT_EQ(failures(problem, host::first_weights(problem)), "");
  for (const auto& [gain, logarithm] : {std::pair{"pull", -200}, {"barrier", -200}, {"softness", 200}}) {
    host::Weights weights = host::first_weights(problem);
    weights.values[layout[std::string("sensing.") + gain].offset] = logarithm;
    EXPECT_THAT(failures(problem, weights), HasSubstr(fmt::format("makes the {} in force", gain)));
  }
}

}  // namespace
}  // namespace phleet::tests
