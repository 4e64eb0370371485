// On copies of what the kernel shows in /proc and /sys.
#include "host/system/cgroups.hpp"

#include "tests/support/library.hpp"

namespace phleet::tests {
namespace {

using Cgroups = InAFreshFolder;
using testing::FieldsAre;

host::GroupLimits limits_with(const std::map<std::filesystem::path, std::string>& files) {
  for (const auto& [path, text] : files) {
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << text;
  }
  return host::group_limits(".");
}

TEST_F(Cgroups, TheTightestOfNestedGroupsCountsInVersion2) {
  EXPECT_THAT(limits_with({{"proc/self/cgroup", "0::/slurm/job/step\n"},
                           {"proc/self/mountinfo", "30 24 0:26 / /groups rw shared:4 - cgroup2 cgroup2 rw\n"},
                           {"groups/slurm/cpu.max", "800000 100000\n"},
                           {"groups/slurm/job/cpu.max", "150000 100000\n"},
                           {"groups/slurm/job/memory.max", "4000\n"},
                           {"groups/slurm/job/memory.stat", "anon 1000\nfile 2500\n"},
                           {"groups/slurm/job/step/cpu.max", "max 100000\n"},
                           {"groups/slurm/job/step/memory.max", "max\n"},
                           {"groups/slurm/other/memory.max", "1\n"}}),
              FieldsAre(1.5, 3000, "./groups/slurm/job", "./groups/slurm/job"));
}

TEST_F(Cgroups, Version1HasATreeForEachControllerAndAContainerMountsItsOwnGroup) {
  EXPECT_THAT(limits_with({{"proc/self/cgroup", "5:cpuset:/\n4:cpu,cpuacct:/box/inner\n3:memory:/job/step\n"},
                           {"proc/self/mountinfo",
                            "31 24 0:27 /box /cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
                            "32 24 0:28 / /memory rw - cgroup cgroup rw,memory\n"},
                           {"cpu/cpu.cfs_quota_us", "-1\n"},
                           {"cpu/inner/cpu.cfs_quota_us", "300000\n"},
                           {"cpu/inner/cpu.cfs_period_us", "100000\n"},
                           {"memory/job/memory.limit_in_bytes", "9000\n"},
                           {"memory/job/memory.stat", "rss 10\ntotal_rss 2000\n"},
                           {"memory/job/step/memory.limit_in_bytes", "9223372036854771712\n"}}),
              FieldsAre(3, 7000, "./cpu/inner", "./memory/job"));
}

TEST_F(Cgroups, WithoutAnyThereIsNoLimit) { EXPECT_THAT(limits_with({}), FieldsAre(INFINITY, INFINITY, "", "")); }

}  // namespace
}  // namespace phleet::tests
