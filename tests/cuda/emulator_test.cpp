// The emulator catches planted faults. Otherwise its silence on the real kernels would mean nothing.
#include <cuda_platform.cuh>

#include "kernels/cuda/current_gpu.hpp"
#include "kernels/cuda/memory.hpp"
#include "kernels/cuda/teams.cuh"
#include "tests/support/fixtures.hpp"

namespace phleet::tests {
namespace {

namespace cuda = kernels::cuda;
constexpr unsigned threads = 64;

class Emulator : public testing::Test {
 protected:
  void TearDown() override { emulator::reset(); }
};

std::vector<float> run_kernel(void (*kernel)(float*),
                              emulator::LaunchShape shape = {1, threads, threads * sizeof(float)}) {
  emulator::gpu().runs_both_orders = true;
  const cuda::CurrentGpu current(0);
  const cuda::Stream stream;
  cuda::DeviceBuffer buffer;
  cuda::PinnedBuffer staging;
  auto* out = buffer.reserve<float>(threads);
  cuda::check(cuda::start_kernel(kernel, shape, stream.get(), out), "starting");
  const auto values = stream.fetch(out, threads, staging);
  return {values.begin(), values.end()};
}

float* shared() { return static_cast<float*>(cuda::dynamic_shared_memory()); }

template <bool WithBarrier>
void reverse(float* out) {
  shared()[threadIdx.x] = static_cast<float>(threadIdx.x);
  if (WithBarrier) __syncthreads();
  out[threadIdx.x] = shared()[threads - 1 - threadIdx.x];
}

template <unsigned Mask, unsigned Callers>
void shuffle(float* out) {
  if (threadIdx.x % 32 < Callers) out[threadIdx.x] = __shfl_xor_sync(Mask, static_cast<float>(threadIdx.x), 1);
}

void expect_fault(void (*kernel)(float*), const char* cause) {
  EXPECT_THAT([&] { run_kernel(kernel); }, fails_with<RunError>(cause));
  emulator::reset();
}

TEST_F(Emulator, RunsCorrectKernels) {
  EXPECT_EQ(run_kernel(reverse<true>)[3], 60);
  EXPECT_EQ(run_kernel(shuffle<0xFFFFFFFF, 32>)[34], 35);
  EXPECT_EQ(run_kernel(shuffle<0xFFFF, 16>)[5], 4);
}

TEST_F(Emulator, CatchesAMissingBarrier) { expect_fault(reverse<false>, "a race"); }

TEST_F(Emulator, CatchesABarrierThatSomeThreadsSkip) {
  expect_fault([](float*) { threadIdx.x < 40 ? __syncthreads() : void(); }, "24 threads skip a barrier");
}

TEST_F(Emulator, CatchesAWriteOutsideSharedMemory) {
  expect_fault([](float*) { shared()[threadIdx.x + 1] = 0; }, "outside shared memory");
  expect_fault([](float*) { shared()[-1] = 0; }, "outside shared memory");
}

TEST_F(Emulator, CatchesAWrongShuffleMask) {
  expect_fault(shuffle<0xFFFF, 32>, "leaves out lane 16");
  expect_fault(shuffle<0xFFFFFFFF, 16>, "lane 16 skips a shuffle");
}

TEST_F(Emulator, RefusesALaunchPastTheLimits) {
  EXPECT_THAT([] { run_kernel(reverse<true>, {1, 1025, 0}); }, fails_with<RunError>("1024 threads"));
  EXPECT_THAT([] { run_kernel(reverse<true>, {0, 32, 0}); }, fails_with<RunError>("blocks"));
  EXPECT_THAT([] { run_kernel(reverse<true>, {1U << 31U, 32, 0}); }, fails_with<RunError>("blocks"));
  EXPECT_THAT([] { run_kernel(reverse<true>, {1, 32, 49153}); }, fails_with<RunError>("shared memory"));
  EXPECT_THAT([] { run_kernel(reverse<true>, {5, 32, 0, true}); }, fails_with<RunError>("needs all of it"));
}

enum class Barrier : std::uint8_t { whole, within_blocks, unfenced_before, unfenced_after };

// Three times over, each block takes the number of the next and adds 1.
template <Barrier Kind>
void pass_around(cuda::Launch<float> launch) {
  const cuda::GridTeam<float> team(launch);
  const auto sync = [&] {
    if (Kind == Barrier::whole) return team.sync();
    __syncthreads();
    if (Kind != Barrier::within_blocks && threadIdx.x == 0) {
      if (Kind != Barrier::unfenced_before) __threadfence();
      const unsigned full = (atomicAdd(launch.arrivals, 1) / gridDim.x + 1) * gridDim.x;
      while (cuda::poll(launch.arrivals) < full) {
      }
      if (Kind != Barrier::unfenced_after) __threadfence();
    }
    __syncthreads();
  };
  auto number = static_cast<float>(10 * blockIdx.x);
  for (int round = 0; round < 3; ++round) {
    if (threadIdx.x == threads - 1) launch.outputs[blockIdx.x] = number;
    sync();
    number = launch.outputs[(blockIdx.x + 1) % gridDim.x] + 1;
    sync();
  }
}

std::vector<float> run_blocks(void (*kernel)(cuda::Launch<float>), bool cooperative = true) {
  emulator::gpu().runs_both_orders = true;
  constexpr int blocks = 3;
  const cuda::CurrentGpu current(0);
  const cuda::Stream stream;
  cuda::DeviceBuffer numbers;
  cuda::DeviceBuffer counter;
  cuda::PinnedBuffer staging;
  cuda::Launch<float> launch{};
  launch.outputs = numbers.reserve<float>(blocks);
  launch.arrivals = counter.reserve<unsigned>(1);
  stream.clear(launch.arrivals, 1);
  stream.clear(launch.outputs, blocks);
  cuda::check(cuda::start_kernel(kernel, {blocks, threads, 0, cooperative}, stream.get(), launch), "starting");
  const auto values = stream.fetch(launch.outputs, blocks, staging);
  return {values.begin(), values.end()};
}

TEST_F(Emulator, RunsABarrierBetweenBlocks) {
  EXPECT_THAT(run_blocks(pass_around<Barrier::whole>), testing::ElementsAre(22, 2, 12));
}

TEST_F(Emulator, CatchesFaultsBetweenBlocks) {
  for (const auto& [kernel, cause] : {std::pair{&pass_around<Barrier::within_blocks>, "a race"},
                                      {pass_around<Barrier::unfenced_before>, "no fence before"},
                                      {pass_around<Barrier::unfenced_after>, "no fence after"}}) {
    EXPECT_THAT([function = kernel] { run_blocks(function); }, fails_with<RunError>(cause));
    emulator::reset();
  }
  EXPECT_THAT([] { run_blocks(pass_around<Barrier::whole>, false); }, fails_with<RunError>("may not be resident"));
}

TEST_F(Emulator, PoisonsFreshMemory) {
  EXPECT_THAT(run_kernel([](float*) {}), testing::Each(testing::IsNan()));
  EXPECT_THAT(run_kernel([](float* out) { out[threadIdx.x] = shared()[threadIdx.x]; }),
              testing::Each(testing::IsNan()));
}

TEST_F(Emulator, CopiesOnlyPinnedMemoryAndOnlyOnceTheHostWaits) {
  const cuda::CurrentGpu current(0);
  const cuda::Stream stream;
  cuda::DeviceBuffer device;
  cuda::PinnedBuffer host;
  auto* there = device.reserve<int>(1);
  auto* here = host.reserve<int>(1);
  stream.clear(there, 1);
  stream.download(here, there, 1);
  EXPECT_EQ(*here, -1);
  stream.wait();
  EXPECT_EQ(*here, 0);
  const int pageable = 0;
  EXPECT_THAT([&] { stream.upload(there, &pageable, 1); }, fails_with<RunError>("pinned"));
}

TEST_F(Emulator, StopsHostCodeThatTouchesDeviceMemory) {
  const cuda::CurrentGpu current(0);
  cuda::DeviceBuffer device;
  volatile int* there = device.reserve<int>(1);
  EXPECT_DEATH(*there = 1, "host code touched device memory");
}

}  // namespace
}  // namespace phleet::tests
