#include "host/system/allotment.hpp"

#include <algorithm>
#include <map>

#include "host/system/cgroups.hpp"
#include "host/system/machine.hpp"
#include "host/system/packet.hpp"
#include "host/system/ranks.hpp"

namespace phleet::host {
namespace {

Allotment among_ranks;

Grant own_grant() {
  const GroupLimits limits = group_limits();
  return {allowed_cores(), {}, limits.cores, hash_value(limits.cores_group), hash_value(limits.memory_group)};
}

// Each core counts in equal parts for the ranks that may run on it, and so does a quota.
int threads_of(std::span<const Grant> grants, const Grant& own) {
  std::map<int, int> users;
  for (const Grant& grant : grants) {
    for (const int core : grant.cores) ++users[core];
  }
  double cores = 1e-9;  // so that three thirds make one
  for (const int core : own.cores) cores += 1.0 / users[core];
  const auto in_group = static_cast<double>(std::ranges::count(grants, own.cores_group, &Grant::cores_group));
  return static_cast<int>(std::max(std::min(cores, std::ceil(own.core_quota) / in_group), 1.0));
}

}  // namespace

Allotment allot(std::span<const Grant> grants, std::size_t own) {
  Allotment allotment{threads_of(grants, grants[own])};
  allotment.memory_group_sharers =
      static_cast<int>(std::ranges::count(grants, grants[own].memory_group, &Grant::memory_group));
  // In turn, each rank takes the least used of the GPUs that it sees.
  std::map<kernels::GpuId, int> users;
  for (std::size_t rank = 0; rank < grants.size(); ++rank) {
    const std::vector<kernels::GpuId>& seen = grants[rank].gpus;
    if (seen.empty()) continue;
    const auto taken = std::ranges::min_element(seen, {}, [&](const kernels::GpuId& id) { return users[id]; });
    ++users[*taken];
    if (rank == own) allotment.gpu = static_cast<int>(taken - seen.begin());
  }
  if (!grants[own].gpus.empty()) allotment.gpu_sharers = users[grants[own].gpus[allotment.gpu]];
  return allotment;
}

void divide_machine(bool may_use_gpu) {
  if (ranks::local_count() == 1) return;
  Grant own = own_grant();
  if (may_use_gpu) own.gpus = kernels::visible_gpus();
  Packet packet;
  packet.put(own.cores, own.gpus, own.core_quota, own.cores_group, own.memory_group);
  std::vector<Grant> grants;
  for (const std::string& bytes : ranks::gather_on_machine(packet.bytes())) {
    Grant& grant = grants.emplace_back();
    Packet(bytes).get(grant.cores, grant.gpus, grant.core_quota, grant.cores_group, grant.memory_group);
  }
  among_ranks = allot(grants, ranks::local_index());
}

Allotment own_allotment() { return ranks::local_count() > 1 ? among_ranks : allot(std::array{own_grant()}, 0); }

}  // namespace phleet::host
