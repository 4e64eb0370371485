// The CUDA back end on GPUs that are small, odd or absent.
#include "kernels/interface/backend.hpp"
#include "host/analysis/sweep.hpp"
#include "host/training/trainer.hpp"
#include "tests/emulator/emulator.hpp"
#include "tests/support/agreement.hpp"
#include "tests/support/random_problems.hpp"

namespace phleet::tests {
namespace {

using emulator::counters;
using emulator::gpu;
using host::make_engine;

class CudaBackend : public testing::Test {
 protected:
  void TearDown() override { emulator::reset(); }
  const Options cuda{.device = Device::cuda};
};

TEST_F(CudaBackend, RunsABatchInSeveralChunks) {
  for (const int robots : {1, 12, 70}) {
    const host::Problem problem = parsed(random_fleet(0, robots, 2));
    const host::Weights weights = random_weights(problem, 0);
    const auto reference = make_engine(problem, weights, cpu_f64);
    gpu().memory = 8000 + std::size_t{32000} * robots;
    const auto engine = make_engine(problem, weights, cuda);
    counters() = {};
    gradient_of(*engine, drawn(problem, 300));
    EXPECT_GE(counters().launches, 2 * 2 + 2) << "a draw and a rollout for each chunk, and two reductions";
    expect_agreement(*engine, *reference, 300, 1e-4);
  }
}

TEST_F(CudaBackend, SumsUpASweepOverChunksAndDownloadsOnlySummaries) {
  const host::Problem problem = parsed(random_fleet(4, 3, 2), {"perturbation.radius=0.8"});
  const host::Weights weights = random_weights(problem, 4);
  const SweepResult want = host::run_sweep(*make_engine(problem, weights, cpu_f64), {.samples = 700});
  gpu().memory = 200'000;
  const SweepResult got = host::run_sweep(
      *make_engine(problem, weights, {.device = Device::cuda, .precision = Precision::f64}), {.samples = 700});
  EXPECT_EQ(got.collision_free, want.collision_free);
  EXPECT_EQ(got.started_in_collision, want.started_in_collision);
  EXPECT_EQ(got.closest_median, want.closest_median);
  EXPECT_EQ(got.cost_p99, want.cost_p99);
  EXPECT_EQ(got.worst.back().sample, want.worst.back().sample);

  emulator::reset();
  const host::Problem still = parsed(random_fleet(0, 1, 1), {"perturbation.radius=0.001"});
  make_engine(still, random_weights(still, 0), cuda)->summarise(drawn(still, 20'000), {{}, 1});
  EXPECT_LT(counters().downloaded_bytes, 20'000);
}

TEST_F(CudaBackend, FallsBackToGlobalMemoryWhenSharedMemoryIsShort) {
  const host::Problem problem = parsed(random_fleet(1, 12, 2));
  const host::Weights weights = random_weights(problem, 1);
  std::vector<std::size_t> used;
  for (const std::size_t kilobytes : {8, 56, 200}) {
    counters() = {};
    gpu().shared_bytes = kilobytes << 10U;
    expect_agreement(*make_engine(problem, weights, cuda), *make_engine(problem, weights, cpu_f64), 33, 1e-4);
    used.push_back(counters().largest_shared_bytes);
  }
  EXPECT_THAT(used, testing::ElementsAre(0, testing::Gt(0), testing::Gt(56 << 10U)));
}

TEST_F(CudaBackend, AllocatesNothingAfterTheFirstEpoch) {
  const auto allocations = [&](const char* epochs) {
    const host::Problem problem = parsed(random_fleet(0, 2, 2), {epochs, "training.validate_every=0"});
    counters() = {};
    host::run_training(*make_engine(problem, host::first_weights(problem), cuda), {});
    return counters().allocations;
  };
  EXPECT_EQ(allocations("training.epochs=5"), allocations("training.epochs=1"));
}

TEST_F(CudaBackend, GivesEachRankOfAMachineItsOwnGpu) {
  gpu().count = 2;
  for (const int rank : {0, 1, 2}) {
    EXPECT_EQ(kernels::cuda_obstacle(rank), "");
    EXPECT_EQ(counters().device, rank % 2);
  }
}

TEST_F(CudaBackend, ExplainsWhyThereIsNoGpuAndAutoTakesTheCpu) {
  const host::Problem problem = parsed(random_fleet(0, 2, 2));
  const host::Weights weights = host::first_weights(problem);
  EXPECT_EQ(make_engine(problem, weights, {})->device(), "cuda");
  const std::vector<std::pair<emulator::Gpu, std::string>> cases{
      {{.driver_version = 0}, "no NVIDIA driver is installed. Install"},
      {{.driver_version = 11020}, "for CUDA 11.2, is too old. Update"},
      {{.count = 0}, "CUDA_VISIBLE_DEVICES"},
      {{.has_kernel_image = false}, "CMAKE_CUDA_ARCHITECTURES"}};
  for (const auto& [broken, remedy] : cases) {
    gpu() = broken;
    EXPECT_THAT([&] { make_engine(problem, weights, cuda); }, fails_with<RunError>(remedy));
    EXPECT_EQ(make_engine(problem, weights, {})->device(), "cpu");
  }
}

TEST_F(CudaBackend, ExplainsALackOfMemory) {
  const host::Problem problem = shipped("robots12");
  const auto differentiate = [&] {
    gradient_of(*make_engine(problem, host::first_weights(problem), cuda), drawn(problem, 32));
  };
  gpu().memory = 1'000'000;
  EXPECT_THAT(differentiate, fails_with<RunError>("this job needs 0.01"));
  gpu() = {};
  gpu().hidden_use = gpu().memory - 1'000'000;
  EXPECT_THAT(differentiate, fails_with<RunError>("out of memory on the GPU. Stop other programs"));
}

}  // namespace
}  // namespace phleet::tests
