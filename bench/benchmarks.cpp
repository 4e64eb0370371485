// Times the jobs of cases.cpp. Each benchmark first checks its answer.
#include <benchmark/benchmark.h>

#include <array>
#include <cstdio>

#include "bench/checks.hpp"
#include "bench/roofline.hpp"
#include "host/system/allotment.hpp"

namespace phleet::bench {
namespace {

constexpr const char* usage = "usage: phleet-bench [--device cpu|cuda] [--threads N|all] [--small] [--benchmark_...]";

struct Flags {
  Device device = Device::cpu;
  int threads = 0;  // by default one on the CPU, and all beside a GPU
  bool small = false;
};

// A benchmark that is checked, and ready to be timed.
struct Trial {
  Trial(const Case& which, const Benchmark& benchmark, const host::Problem& whole, const host::Weights& weights,
        const Flags& flags)
      : problem(for_task(whole, benchmark.task)) {
    host::Tuning tuning = which.tuning;
    tuning.times_kernels = true;
    if (!tuning.code) tuning.code = host::CodeOptions::of_environment();
    host::CodeOptions& code = *tuning.code;
    // The compiler must not run while the clock does.
    if (code.compiling == host::Compiling::when_it_pays && !flags.small) code.compiling = host::Compiling::at_once;
    engine = host::make_engine(problem, weights, {flags.device, which.precision, flags.threads}, tuning);
    size = size_on(*engine, flags.threads, benchmark, flags.small);
    const bool is_gpu = flags.device == Device::cuda;
    agreement = (is_gpu ? check_gpu : check_cpu)({*engine, weights, benchmark.task, size});
    job = make_job(benchmark.task, *engine, size);
    const kernels::GpuUse before = engine->gpu_use().value_or(kernels::GpuUse{});
    const bool must_pause = is_gpu && tuning.launch_seconds;
    if (must_pause || (!flags.small && (size <= 1024 || is_gpu))) job->run();  // allocates
    if (!must_pause) return;
    const kernels::GpuUse after = *engine->gpu_use();
    if (after.pauses == before.pauses || (problem.has_missions() && after.chunks < before.chunks + 3))
      throw RunError(
          "this case is for launches that pause, and for missions in three chunks. Lower its launch_seconds, or raise "
          "its size");
  }

  host::Problem problem;
  std::unique_ptr<host::Engine> engine;
  std::int64_t size;
  Agreement agreement;
  std::unique_ptr<Job> job;
};

void count_work(benchmark::State& state, Task task, const Trial& trial) {
  using Counter = benchmark::Counter;
  const host::Problem& problem = trial.problem;
  const auto size = static_cast<double>(trial.size);
  const auto per_second = [](double count) { return Counter(count, Counter::kIsIterationInvariantRate); };
  const auto seconds_per = [](double count) {
    return Counter(count, Counter::kIsIterationInvariantRate | Counter::kInvert);
  };
  if (task == Task::epoch || task == Task::restarts) {
    state.counters["epochs"] = per_second(task == Task::epoch ? 1 : size);
  } else {
    state.counters[has_adjoint(task) ? "gradients" : "rollouts"] = per_second(size);
    state.counters["per_node_step"] = seconds_per(size * problem.node_count() * problem.steps);
  }
  state.counters["per_node_stage"] = seconds_per(problem.node_count() * stages_of(problem, task, trial.size));
  state.counters["size"] = size;
  state.counters["error"] = trial.agreement.error;
  state.counters["tolerance"] = trial.agreement.tolerance;
}

void count_kernels(benchmark::State& state, Task task, const Trial& trial, const kernels::GpuUse& before) {
  const host::Problem& problem = trial.problem;
  const auto runs = static_cast<double>(state.iterations());
  kernels::GpuUse use = *trial.engine->gpu_use();
  use.kernel_seconds = (use.kernel_seconds - before.kernel_seconds) / runs;
  use.least_bytes = (use.least_bytes - before.least_bytes) / runs;
  const double operations = stages_of(problem, task, trial.size) * operations_of_stage(problem, has_adjoint(task));
  state.counters["kernel_seconds"] = use.kernel_seconds;
  state.counters["launches"] = static_cast<double>(use.launches - before.launches) / runs;
  state.counters["roofline"] = share_of_roofline(operations, use);
}

// Google Benchmark calls a benchmark several times, so the last case and trial are kept.
class Runner {
 public:
  explicit Runner(const Flags& given) : flags(given) {}

  void measure(benchmark::State& state, const Case& which, const Benchmark& benchmark) try {
    prepare(which, benchmark);
    const std::optional<kernels::GpuUse> before = trial->engine->gpu_use();
    for ([[maybe_unused]] const auto iteration : state) trial->job->run();
    count_work(state, benchmark.task, *trial);
    if (before) count_kernels(state, benchmark.task, *trial, *before);
    state.SetLabel(trial->engine->description() + (trial->engine->precision() == Precision::f64 ? ", f64" : ""));
  } catch (const std::exception& error) {
    has_failed = true;
    state.SkipWithError(error.what());
  }

  bool has_failed = false;

 private:
  void prepare(const Case& which, const Benchmark& benchmark) {
    if (trial && last_benchmark == &benchmark) return;
    trial.reset();
    if (std::exchange(last_case, nullptr) != &which) {
      problem = problem_of(which, flags.small);
      weights = weights_of(which, problem);
    }
    last_case = &which;
    last_benchmark = &benchmark;
    trial.emplace(which, benchmark, problem, weights, flags);
  }

  Flags flags;
  const Case* last_case = nullptr;
  const Benchmark* last_benchmark = nullptr;
  host::Problem problem;
  host::Weights weights;
  std::optional<Trial> trial;
};

std::string commit() {
  std::array<char, 128> line{};
  // NOLINTNEXTLINE(bugprone-command-processor): the command is fixed when it is built
  std::FILE* git = popen("git -C '" PHLEET_SOURCE_DIR "' describe --always --dirty 2>/dev/null", "r");
  if (git == nullptr) return "unknown";
  const std::string text = std::fgets(line.data(), line.size(), git) != nullptr ? line.data() : "unknown";
  pclose(git);
  return text.substr(0, text.find('\n'));
}

Flags read_flags(std::span<char*> words) {
  const int cores = host::own_allotment().threads;
  Flags flags;
  for (std::size_t i = 1; i < words.size(); ++i) {
    const std::string flag = words[i];
    const std::string value = flag != "--small" && i + 1 < words.size() ? words[++i] : "";
    if (flag == "--small") {
      flags.small = true;
    } else if (flag == "--device" && (value == "cpu" || value == "cuda")) {
      flags.device = value == "cpu" ? Device::cpu : Device::cuda;
    } else if (flag == "--threads") {
      flags.threads = value == "all" ? cores : static_cast<int>(std::strtol(value.c_str(), nullptr, 10));
      if (flags.threads < 1) throw InputError(usage);
    } else {
      throw InputError(usage);
    }
  }
  if (flags.threads == 0) flags.threads = flags.device == Device::cpu ? 1 : cores;
  return flags;
}

int run(const Flags& flags) {
  benchmark::AddCustomContext("commit", commit());
  if (flags.small) benchmark::AddCustomContext("small", "every job is shrunk, so its time means nothing");
  const std::vector<Case> cases = all_cases(flags.small);
  Runner runner(flags);
  for (const Case& which : cases) {
    for (const Benchmark& one : which.benchmarks) {
      const std::string name = std::string(name_of(one.task)) + "/" + which.name + "/" +
                               (one.size == full ? "full" : std::to_string(one.size));
      benchmark::RegisterBenchmark(name.c_str(), [&](benchmark::State& state) { runner.measure(state, which, one); })
          ->UseRealTime()
          ->Unit(benchmark::kMillisecond);
    }
  }
  if (benchmark::RunSpecifiedBenchmarks() == 0)
    throw InputError("no benchmark has such a name. See --benchmark_list_tests");
  return runner.has_failed ? 1 : 0;
}

}  // namespace
}  // namespace phleet::bench

int main(int count, char** words) try {
  benchmark::Initialize(&count, words, [] {
    std::puts(phleet::bench::usage);
    benchmark::PrintDefaultHelp();
  });
  return phleet::bench::run(phleet::bench::read_flags({words, static_cast<std::size_t>(count)}));
} catch (const std::exception& error) {
  std::fprintf(stderr, "phleet-bench: %s\n", error.what());
  return 2;
}
