// What launchers grant, as their manuals describe it.
#include "host/system/allotment.hpp"

#include <gmock/gmock.h>

#include <numeric>
#include <random>

namespace phleet::tests {
namespace {

using host::Allotment;
using host::Grant;
using testing::ElementsAre;

std::vector<int> cores_from(int first, int count) {
  std::vector<int> cores(count);
  std::iota(cores.begin(), cores.end(), first);
  return cores;
}

std::vector<int> of_each(const std::vector<Grant>& grants, int Allotment::* figure) {
  std::vector<int> all(grants.size());
  for (std::size_t rank = 0; rank < grants.size(); ++rank) all[rank] = host::allot(grants, rank).*figure;
  return all;
}

TEST(Allotments, RanksThatEachSeeAGpuOfTheirOwnHaveAllOfIt) {
  const std::vector<Grant> grants{{.gpus = {{'a'}}}, {.gpus = {{'b'}}}, {.gpus = {{'c'}}}, {.gpus = {{'c'}}}};
  EXPECT_THAT(of_each(grants, &Allotment::gpu), ElementsAre(0, 0, 0, 0));
  EXPECT_THAT(of_each(grants, &Allotment::gpu_sharers), ElementsAre(1, 1, 2, 2));
}

TEST(Allotments, RanksThatSeeTheSameGpusTakeThemInTurnHoweverTheyNumberThem) {
  std::vector<Grant> grants(5, {.gpus = {{'a'}, {'b'}}});
  EXPECT_THAT(of_each(grants, &Allotment::gpu), ElementsAre(0, 1, 0, 1, 0));
  EXPECT_THAT(of_each(grants, &Allotment::gpu_sharers), ElementsAre(3, 2, 3, 2, 3));
  grants = {{.gpus = {{'a'}, {'b'}}}, {}, {.gpus = {{'b'}, {'a'}}}};
  EXPECT_THAT(of_each(grants, &Allotment::gpu), ElementsAre(0, 0, 0));
  EXPECT_THAT(of_each(grants, &Allotment::gpu_sharers), ElementsAre(1, 1, 1));
}

TEST(Allotments, ThreadsComeFromTheGrantedCores) {
  const auto threads = [](const std::vector<Grant>& grants) { return of_each(grants, &Allotment::threads); };
  EXPECT_THAT(threads(std::vector<Grant>(3, {cores_from(64, 12)})), ElementsAre(4, 4, 4));
  EXPECT_THAT(threads({{cores_from(0, 12)}, {cores_from(12, 2)}}), ElementsAre(12, 2));
  EXPECT_THAT(threads({{cores_from(0, 8)}, {cores_from(0, 8)}, {cores_from(8, 8)}}), ElementsAre(4, 4, 8));
  EXPECT_THAT(threads(std::vector<Grant>(3, {cores_from(0, 2)})), ElementsAre(1, 1, 1));
}

TEST(Allotments, TheLimitsOfAControlGroupAreDividedAmongThoseInIt) {
  const auto in_group = [](std::size_t group) { return Grant{cores_from(0, 128), {}, 7.5, group, group}; };
  const std::vector<Grant> grants{in_group(1), in_group(1), in_group(2)};
  EXPECT_THAT(of_each(grants, &Allotment::threads), ElementsAre(4, 4, 8));
  EXPECT_THAT(of_each(grants, &Allotment::memory_group_sharers), ElementsAre(2, 2, 1));
}

TEST(Allotments, NoGpuIsPromisedMoreOrLessThanOnce) {
  std::mt19937 random(0);
  for (int trial = 0; trial < 200; ++trial) {
    std::vector<Grant> grants(1 + random() % 8);
    for (Grant& grant : grants) {
      grant.gpus = {{'a'}, {'b'}, {'c'}, {'d'}};
      std::ranges::shuffle(grant.gpus, random);
      grant.gpus.resize(1 + random() % 4);
    }
    std::map<kernels::GpuId, double> promised;
    for (std::size_t rank = 0; rank < grants.size(); ++rank) {
      const Allotment own = host::allot(grants, rank);
      promised[grants[rank].gpus.at(own.gpu)] += 1.0 / own.gpu_sharers;
    }
    for (const auto& [gpu, share] : promised) EXPECT_NEAR(share, 1, 1e-12);
  }
}

}  // namespace
}  // namespace phleet::tests
