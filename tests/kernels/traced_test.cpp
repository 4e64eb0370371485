// Traced loops: their derived adjoints against the hand-written kernels, and compiled code against the interpreter.
#include <fmt/format.h>

#include "host/compile/loop.hpp"
#include "host/system/process.hpp"
#include "kernels/cpu/dispatch.hpp"
#include "tests/support/agreement.hpp"
#include "tests/support/random_problems.hpp"
#include "tests/support/scratch_folder.hpp"

namespace phleet::tests {
namespace {

using host::Compiling;
using host::Tracing;
using host::tracing::trace_loop;

const host::Tuning hand_written{.code = host::CodeOptions{Tracing::never}};
const host::Tuning interpreted{.code = host::CodeOptions{Tracing::always, Compiling::never}};

// Between them: every kind of plant, layer, integrator and imperfection that blocks cover.
std::vector<host::Problem> covered_problems() {
  const std::string layers =
      "controller.layers=[{width=3,activation='softplus'},{width=4,activation='tanh'},{hamiltonian_step=0.3},"
      "{width=2,activation='linear'},{width=3,activation='logcosh'},{width=2,activation='square'}]";
  Names rough_deep = rough_world(2, true);
  rough_deep.push_back(layers);
  return {parsed(random_network(0)),
          parsed(random_network(4), {"controller={kind='none'}"}),
          parsed(random_network(8), rough_world(8, false)),
          parsed(random_fleet(1, 7, 3), rough_world(5, true)),
          parsed(random_fleet(2, 3, 2), rough_deep),
          parsed(random_fleet(3, 13, 1), {"controller.train=['K.pairs','J.local']", "communication.graph='path'"}),
          expression_problem(0)};
}

// The loss, the gradient, the runs' figures and a Jacobian, side by side.
Vector all_results(host::Engine& engine) {
  const host::Problem& problem = engine.problem();
  const Gradient gradient = gradient_of(engine, drawn(problem, 19));
  Vector all = terms_of(gradient.loss);
  all.insert(all.end(), gradient.values.begin(), gradient.values.end());
  for (const host::Evaluated& run : evaluations_of(engine, drawn(problem, 19))) {
    all.insert(all.end(), {run.outcome.cost, run.outcome.excursion});
    all.insert(all.end(), run.final_state.begin(), run.final_state.end());
  }
  const Vector jacobian = engine.jacobians({problem.start()}, {problem.integration, problem.steps})[0].entries;
  all.insert(all.end(), jacobian.begin(), jacobian.end());
  return all;
}

std::string source_of(const host::Problem& problem) {
  return host::tracing::print_c(trace_loop<float>(problem, true).value(), {32, true}).text;
}

TEST(TracedLoop, AgreesWithTheHandWrittenKernels) {
  unsigned seed = 0;
  for (const host::Problem& problem : covered_problems()) {
    SCOPED_TRACE(++seed);
    ASSERT_TRUE(trace_loop<float>(problem, true) && trace_loop<double>(problem, true));
    const host::Weights weights = random_weights(problem, seed);
    const auto reference = make_engine(problem, weights, cpu_f64, hand_written);
    const auto traced = make_engine(problem, weights, cpu_f64, interpreted);
    expect_agreement(*traced, *reference, 11, 1e-12);
    expect_agreement(*make_engine(problem, weights, cpu_f32, interpreted), *reference, 11, 1e-4);
    const host::Rollout rollout{problem.integration, problem.steps};
    EXPECT_LT(relative_error(traced->jacobians({problem.start()}, rollout)[0].entries,
                             reference->jacobians({problem.start()}, rollout)[0].entries),
              1e-12);
  }
}

void expect_same_bits(const host::Problem& problem, const Options& options, const std::string& instruction_set,
                      const host::tracing::Toolchain& toolchain) {
  const host::Weights weights = random_weights(problem, 1);
  const auto results = [&](Compiling compiling) {
    return all_results(*make_engine(
        problem, weights, options,
        {.instruction_set = instruction_set, .code = host::CodeOptions{Tracing::always, compiling, toolchain}}));
  };
  EXPECT_EQ(results(Compiling::or_fail), results(Compiling::never)) << instruction_set;
}

TEST(TracedLoop, CompiledCodeGivesTheInterpretersBits) {
  const ScratchFolder folder;
  for (const host::Problem& problem : covered_problems()) expect_same_bits(problem, cpu_f32, "", folder.toolchain());
}

std::vector<host::tracing::Toolchain> toolchains_in(const ScratchFolder& folder) {
  std::vector all{folder.toolchain()};
  const bool is_native = all[0].compiler.empty();  // a test under an emulator names a cross-compiler
  if (is_native && host::find_program("clang-19")) all.push_back({"clang-19", all[0].cache});
  return all;
}

TEST(TracedLoop, SoItDoesForEachInstructionSetPrecisionAndCompiler) {
  const ScratchFolder folder;
  const host::Problem problem = parsed(random_fleet(1, 7, 1), rough_world(5, true));
  for (const host::tracing::Toolchain& toolchain : toolchains_in(folder)) {
    for (const auto& kernels : kernels::usable_kernels<float>()) {
      for (const Options& options : {cpu_f32, cpu_f64}) expect_same_bits(problem, options, kernels.name, toolchain);
    }
  }
}

TEST(TracedLoop, TheWidestVectorsCompileWhateverThisProcessorHas) {
  const ScratchFolder folder;
  const host::Problem problem = parsed(random_fleet(1, 3, 1), rough_world(5, true));
  for (const host::tracing::Toolchain& toolchain : toolchains_in(folder)) {
    for (const host::tracing::CSource& source :
         {host::tracing::print_c(*trace_loop<float>(problem, true), {64, true}),
          host::tracing::print_c(*trace_loop<double>(problem, false), {64, true})})
      EXPECT_NE(compiled_library(toolchain, source, {})->function(host::tracing::name_of_round(0, 2)), nullptr);
  }
}

TEST(TracedLoop, ItsBitsDependNeitherOnThreadsNorOnTheTapeNorOnPauses) {
  const host::Problem problem = parsed(random_network(8), rough_world(8, false));
  const host::Problem long_run = parsed(random_fleet(0, 40, 1), {"horizon.steps=600"});
  for (const host::Problem* which : {&problem, &long_run}) {
    const auto gradient = [&](const Options& options) {
      const std::int64_t batch = which == &problem ? 70 : 1;
      return gradient_of(*make_engine(*which, random_weights(*which, 0), options, interpreted), drawn(*which, batch))
          .values;
    };
    EXPECT_EQ(
        gradient({.device = Device::cpu, .threads = 3, .tape_megabytes = 1e-6, .should_stop = [] { return false; }}),
        gradient({.device = Device::cpu, .threads = 1}));
  }
}

TEST(TracedLoop, StructureIsCodeAndNumbersAreData) {
  const std::string source = source_of(parsed(random_fleet(0, 3, 2)));
  EXPECT_EQ(source_of(parsed(random_fleet(2, 50, 2), {"models.robot.damping=7", "horizon.integrator=dopri5"})), source);
  EXPECT_NE(source_of(parsed(random_fleet(0, 3, 2), {"models.robot.damping=0"})), source);
  EXPECT_EQ(trace_loop<float>(parsed(random_fleet(2, 50, 2)), false)->kinds.size(), 1);
  EXPECT_EQ(source_of(shipped("carts", {"plant.nodes[1].parameters.mass=3"})), source_of(shipped("carts")));
}

host::Problem one_node(const std::string& state, const std::string& energy) {
  return parsed(fmt::format(R"(
    horizon = {{ duration = 0.5, steps = 5 }}
    perturbation.radius = 0.1
    loss.control_weight = 1
    plant.nodes = [{{ model = "the model", name = "the node", start = [0.5] }}]
    models."the model" = {{ states = ["{}"], energy = "{}", dissipation = [1], ports = [[1]] }})",
                            state, energy));
}

TEST(TracedLoop, NoTextOfTheUsersIsPrintedAndConstantsAreExact) {
  const host::Problem problem = one_node("system", "system^2 + 0.1 * system^4");
  EXPECT_EQ(source_of(problem), source_of(one_node("x", "x^2 + 0.1 * x^4")));
  EXPECT_THAT(source_of(problem), testing::Not(testing::ContainsRegex("system|the model|the node")));
  EXPECT_THAT(host::tracing::print_c(*trace_loop<double>(problem, false), {16, false}).text,
              testing::HasSubstr("0x1.999999999999ap-4"));
}

// |x|^1.5 and a root have no finite curvature at 0, and an input at its limit has no slope.
TEST(TracedLoop, SlopesAtKinksAreThoseOfTheHandWrittenKernels) {
  for (const char* damping : {"abs(x)", "sqrt(x^2)", "abs(x)^1.5", "1 / (1 + exp(800 - x))"}) {
    const host::Problem problem = parsed(fmt::format(R"(
      horizon = {{ duration = 0.5, steps = 5 }}
      loss.control_weight = 1
      controller = {{ initial_state = [0, 0], feedthrough = [1] }}
      plant.nodes = [{{ model = "any", start = [0] }}, {{ model = "any", start = [0.5], input_limit = 0.5 }}]
      communication.graph = "none"
      models.any = {{ states = ["x"], energy = "x^2 / 2", dissipation = ["{}"], ports = [[1]] }})",
                                                     damping));
    host::Weights weights = host::first_weights(problem);
    const host::WeightLayout layout(problem);
    std::ranges::fill(layout.biases_of(0).in(weights.values), 0);
    const auto jacobian = [&](const host::Tuning& tuning) {
      return make_engine(problem, weights, cpu_f64, tuning)
          ->jacobians({problem.start()}, {problem.integration, 2})[0]
          .entries;
    };
    EXPECT_LT(relative_error(jacobian(interpreted), jacobian(hand_written)), 1e-13) << damping;
  }
}

TEST(TracedLoop, ANetworkWhoseNodesAllDifferIsLeftToTheHandWrittenKernels) {
  const auto network = [](int kinds) {
    std::string nodes;
    for (int i = 0; i < kinds; ++i)
      nodes += fmt::format("{{ model = 'any', start = [1], energy = 'x^2 + x^{}' }},", 4 + 2 * i);
    return parsed(fmt::format(R"(
      horizon = {{ duration = 0.01, steps = 5 }}
      loss.control_weight = 1
      controller.kind = "none"
      plant.nodes = [{}]
      models.any = {{ states = ["x"], dissipation = [1] }})",
                              nodes));
  };
  EXPECT_EQ(trace_loop<float>(network(16), true).value().kinds.size(), 16);
  const host::Problem problem = network(17);
  EXPECT_FALSE(trace_loop<float>(problem, true));
  const auto cost = [&](const host::Tuning& tuning) {
    return evaluations_of(*make_engine(problem, {}, cpu_f32, tuning), drawn(problem, 1))[0].outcome.cost;
  };
  const host::CodeOptions no_compiler{Tracing::always, Compiling::or_fail, {"/no/such/compiler", {}}};
  EXPECT_EQ(cost({.code = no_compiler}), cost(hand_written));
}

}  // namespace
}  // namespace phleet::tests
