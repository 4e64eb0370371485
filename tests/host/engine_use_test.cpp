// One engine serves a whole command, so no job may leave other weights in it.
#include "host/analysis/other_weights.hpp"
#include "host/cli/arguments.hpp"
#include "tests/support/fixtures.hpp"
#include "tests/support/library.hpp"

namespace phleet::tests {
namespace {

using EngineUse = InAFreshFolder;

// The console says each message once, so the count cannot be had from outside the program.
int engines_opened_by(Names words) {
  std::ofstream("problem.toml") << unlike_nodes;
  words.insert(words.begin(), "phleet");
  std::vector<char*> pointers;
  std::ranges::transform(words, std::back_inserter(pointers), [](std::string& word) { return word.data(); });
  cli::Arguments arguments = cli::parse_arguments(static_cast<int>(pointers.size()), pointers.data());
  int engines = 0;
  arguments.options = counting_engines(engines);
  EXPECT_EQ(arguments.command(arguments), 0);
  return engines;
}

TEST_F(EngineUse, ASweepOverSeveralRadiiOpensOne) {
  EXPECT_EQ(engines_opened_by({"sweep", "problem.toml", "--samples", "8", "--radius", "0.1,0.2,0.3"}), 1);
}

TEST_F(EngineUse, ASimulationWithItsTrajectoriesOpensOne) {
  EXPECT_EQ(engines_opened_by({"simulate", "problem.toml", "--out", "path.csv"}), 1);
  EXPECT_THAT(text_of("path.csv"), testing::HasSubstr("xi1_2,u0_0,u1_0,u1_1,energy"));
}

TEST_F(EngineUse, ATrainingWithItsReportOpensOne) {
  EXPECT_EQ(engines_opened_by({"train", "problem.toml", "--out", "run"}), 1);
  EXPECT_THAT(text_of("run/report.html"), testing::HasSubstr("quick report"));
}

TEST_F(EngineUse, CheckAndExportOpenNone) {
  EXPECT_EQ(engines_opened_by({"check", "problem.toml"}), 0);
  EXPECT_EQ(engines_opened_by({"export", "problem.toml", "--out", "c"}), 0);
}

TEST_F(EngineUse, OtherWeightsAreTakenOutAgainAlsoAfterAnException) {
  const host::Problem problem = parsed(unlike_nodes);
  const host::Weights own = host::first_weights(problem);
  const host::Weights other = host::first_weights(problem, 1);
  ASSERT_NE(own.values, other.values);
  const auto engine = host::make_engine(problem, own, cpu_f64);
  EXPECT_EQ(host::with_other_weights(*engine, own, other, [&] { return engine->weights().values; }), other.values);
  EXPECT_EQ(engine->weights().values, own.values);
  const auto fail = []() -> int { throw RunError("lost"); };
  EXPECT_THAT([&] { host::with_other_weights(*engine, own, other, fail); }, fails_with<RunError>("lost"));
  EXPECT_EQ(engine->weights().values, own.values);
}

}  // namespace
}  // namespace phleet::tests
