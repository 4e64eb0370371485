// The rule of --device auto, on the jobs that docs/gpu.md names.
#include "host/analysis/search.hpp"
#include "host/analysis/sweep.hpp"
#include "host/problem/shipped.hpp"
#include "host/training/trainer.hpp"
#include "tests/support/fixtures.hpp"

namespace phleet::tests {
namespace {

using host::choose_device;
using testing::HasSubstr;

host::DeviceChoice for_training(const host::Problem& problem) {
  return choose_device(host::training_workload(problem, {}));
}

TEST(DeviceChoice, KeepsANarrowTrainingOnTheCpuHoweverLongItIs) {
  const host::DeviceChoice choice = for_training(shipped("robots12", {"training.epochs=1000000"}));
  EXPECT_EQ(choice.device, Device::cpu);
  EXPECT_THAT(choice.reason, HasSubstr("384 nodes to compute at once, and a GPU pays from 4096"));
  EXPECT_EQ(for_training(shipped("robots12-safe")).device, Device::cpu);
}

TEST(DeviceChoice, TakesTheGpuForWidthInSamplesRestartsSearchesOrNodes) {
  EXPECT_EQ(for_training(shipped("robots12", {"training.batch=341"})).device, Device::cpu);
  EXPECT_EQ(for_training(shipped("robots12", {"training.batch=342"})).device, Device::cuda);
  EXPECT_EQ(for_training(shipped("robots12", {"training.restarts=128"})).device, Device::cuda);
  EXPECT_EQ(for_training(shipped("robots12-safe", {"training.hard_examples.candidates=2048"})).device, Device::cuda);
  EXPECT_EQ(for_training(parsed(host::fleet_problem(1000))).device, Device::cuda);
  const host::Problem robots = shipped("robots12");
  EXPECT_EQ(choose_device(host::falsify_workload(robots, {})).device, Device::cpu);
  EXPECT_EQ(choose_device(host::falsify_workload(robots, {.restarts = 32})).device, Device::cuda);
}

TEST(DeviceChoice, KeepsAShortJobOnTheCpuHoweverWideItIs) {
  const host::Problem robots = shipped("robots12");
  const host::DeviceChoice choice = choose_device(host::sweep_workload(robots, {.samples = 10'000}));
  EXPECT_EQ(choice.device, Device::cpu);
  EXPECT_THAT(choice.reason, HasSubstr("too short"));
  EXPECT_EQ(choose_device(host::sweep_workload(robots, {.samples = 10'000}, 2)).device, Device::cuda);
  EXPECT_EQ(choose_device(host::sweep_workload(robots, {.samples = 100'000})).device, Device::cuda);
  EXPECT_EQ(for_training(shipped("robots12", {"training.epochs=0"})).device, Device::cpu);
}

}  // namespace
}  // namespace phleet::tests
