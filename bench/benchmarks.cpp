// Gradients and rollouts per second. Each benchmark first checks its answer against the CPU's
// run-time shapes in f64.
//
//   phleet-bench [--device cpu|cuda] [--threads N] [Google Benchmark's flags]
#include <benchmark/benchmark.h>

#include <array>
#include <cmath>
#include <cstdio>

#include "host/embedded.hpp"
#include "host/engine/engine.hpp"
#include "host/problem/shipped.hpp"

namespace {

using namespace phleet::host;
namespace kernels = phleet::kernels;

struct Case {
  std::string name;
  std::string problem;
  Names overrides;
  Tuning tuning;
  std::vector<std::int64_t> batches;
};

phleet::Options options{.device = phleet::Device::cpu, .threads = 1};
bool any_wrong = false;

Samples samples_of(const Problem& problem, std::int64_t count) {
  return {{}, 0, count, draw_for(problem, kernels::Purpose::training)};
}

std::vector<double> answer(Engine& engine, bool gradient, std::int64_t count) {
  const Problem& problem = engine.problem();
  if (!gradient) {
    const auto totals = engine.summarise(samples_of(problem, count), {problem.evaluation, problem.steps}).totals;
    return {totals.cost_sum, totals.cost.high};
  }
  const auto learner = engine.make_learner();
  learner->differentiate(samples_of(problem, count), problem.loss.collision_weight);
  return learner->gradient().values;
}

bool is_right(Engine& engine, bool gradient, std::int64_t count) {
  const auto reference = make_engine(engine.problem(), engine.weights(),
                                     {.device = phleet::Device::cpu, .precision = phleet::Precision::f64});
  const std::vector<double> got = answer(engine, gradient, count);
  const std::vector<double> want = answer(*reference, gradient, count);
  double error = 0;
  double size = 0;
  for (std::size_t i = 0; i < want.size(); ++i) {
    error += std::pow(got[i] - want[i], 2);
    size += std::pow(want[i], 2);
  }
  return std::sqrt(error / size) < (gradient ? 1e-2 : 1e-4);
}

void measure(benchmark::State& state, const Case& which, bool gradient) {
  const Problem problem = parse_problem(which.problem, which.name, which.overrides);
  const auto engine = make_engine(problem, first_weights(problem), options, which.tuning);
  if (!is_right(*engine, gradient, std::min<std::int64_t>(state.range(), problem.node_count() > 100 ? 5 : 33))) {
    any_wrong = true;
    state.SkipWithError("wrong answer");
    return;
  }
  const auto learner = engine->make_learner();
  const Samples samples = samples_of(problem, state.range());
  const auto once = [&] {
    if (gradient) return learner->differentiate(samples, problem.loss.collision_weight).loss.total;
    return engine->summarise(samples, {problem.evaluation, problem.steps}).totals.cost_sum;
  };
  if (samples.count <= 1024 || engine->device() == "cuda") once();  // allocates
  for ([[maybe_unused]] const auto iteration : state) benchmark::DoNotOptimize(once());

  using Counter = benchmark::Counter;
  const auto count = static_cast<double>(samples.count);
  state.counters[gradient ? "gradients" : "rollouts"] = Counter(count, Counter::kIsIterationInvariantRate);
  state.counters["per_node_step"] =
      Counter(count * problem.node_count() * problem.steps, Counter::kIsIterationInvariantRate | Counter::kInvert);
  const Integration integration = gradient ? problem.integration : problem.evaluation;
  const double node_stages =
      Workload::of_rollouts(problem, integration, problem.steps + (gradient ? problem.tail : 0), count).node_stages;
  state.counters["per_node_stage"] = Counter(node_stages, Counter::kIsIterationInvariantRate | Counter::kInvert);
  state.SetLabel(engine->description());
}

std::vector<Case> all_cases() {
  const auto text = [](const std::string& name) { return std::string(embedded_text("configs/" + name + ".toml")); };
  // A gradient is the paper's loss, with Euler. A rollout has four midpoint sub-steps.
  const Names timed{"perturbation.radius=0.5", "evaluation={integrator='midpoint',substeps=4}"};
  const std::string robots = text("paper/time-varying");
  Names dense = timed;
  dense.emplace_back("plant.couplings=[{nodes=[0,1],block=[[0,0,0,0],[0,0,0,0],[0,0,0,0],[0,0,0,0]]}]");
  Names written = timed;
  written.emplace_back(
      "models.robot={states=['px','py','x','y'],parameters={mass=1,k=1,friction=0.2},position=['x','y'],"
      "energy='(px^2 + py^2) / (2 * mass) + k * ((x - x_target)^2 + (y - y_target)^2) / 2',"
      "interconnection=[[0,0,-1,0],[0,0,0,-1],[1,0,0,0],[0,1,0,0]],dissipation=['friction','friction',0,0],"
      "ports=[[1,0,0,0],[0,1,0,0]]}");
  std::vector<Case> cases{{"robots12", robots, timed, {}, {32, 128, 1024, 4096, 16384, 65536, 262144}},
                          {"run-time-shapes", robots, timed, {.fixed_shapes = false}, {1024}},
                          {"dense-plant", robots, dense, {}, {1024}},
                          {"expressions", robots, written, {}, {1024}},
                          {"deep-energy", text("paper/time-invariant"), timed, {}, {1024}},
                          {"mlp", text("paper/mlp"), timed, {}, {1024}},
                          {"microgrid", text("microgrid"), {}, {}, {1024}},
                          {"recipe-robots12", text("robots12"), {}, {}, {32, 1024}},
                          {"recipe-robots12-safe", text("robots12-safe"), {}, {}, {32, 1024}},
                          {"recipe-robots12-rough", text("robots12-rough"), {}, {}, {32, 128, 1024, 4096, 16384}}};
  for (const int count : {100, 1000, 10000})
    cases.push_back({"fleet" + std::to_string(count), fleet_problem(count), {timed[1]}, {}, {1, 16}});
  for (const int count : {100, 1000, 10000})
    cases.push_back({"crowd" + std::to_string(count),
                     crowd_problem(count),
                     {"horizon.steps=100", "horizon.duration=3"},
                     {},
                     count < 10000 ? std::vector<std::int64_t>{1, 4, 16, 64, 256} : std::vector<std::int64_t>{1, 16}});
  return cases;
}

std::string commit() {
  std::array<char, 128> line{};
  std::FILE* git = popen("git -C '" PHLEET_SOURCE_DIR "' describe --always --dirty 2>/dev/null", "r");
  if (git == nullptr) return "unknown";
  const std::string text = std::fgets(line.data(), line.size(), git) != nullptr ? line.data() : "unknown";
  pclose(git);
  return text.substr(0, text.find('\n'));
}

bool read_flags(std::span<char*> words) {
  for (std::size_t i = 1; i < words.size(); i += 2) {
    const std::string flag = words[i];
    const std::string value = i + 1 < words.size() ? words[i + 1] : "";
    if (flag == "--device" && (value == "cpu" || value == "cuda")) {
      options.device = value == "cpu" ? phleet::Device::cpu : phleet::Device::cuda;
    } else if (flag == "--threads") {
      options.threads = static_cast<int>(std::strtol(value.c_str(), nullptr, 10));
    } else {
      return false;
    }
  }
  return options.threads > 0;
}

}  // namespace

int main(int count, char** words) try {
  benchmark::Initialize(&count, words);
  if (!read_flags({words, static_cast<std::size_t>(count)}))
    throw phleet::InputError("usage: phleet-bench [--device cpu|cuda] [--threads N] [--benchmark_...]");
  benchmark::AddCustomContext("commit", commit());
  for (const bool gradient : {true, false}) {
    for (const Case& which : all_cases()) {
      auto* entry = benchmark::RegisterBenchmark(((gradient ? "gradient/" : "rollout/") + which.name).c_str(), measure,
                                                 which, gradient);
      for (const std::int64_t batch : which.batches) entry->Arg(batch);
      entry->UseRealTime()->Unit(benchmark::kMillisecond);
    }
  }
  benchmark::RunSpecifiedBenchmarks();
  return any_wrong ? 1 : 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "phleet-bench: %s\n", error.what());
  return 2;
}
