// The limits that containers and schedulers set through control groups, v1 and v2, at any depth.
#pragma once

#include <cmath>
#include <filesystem>

namespace phleet::host {

struct GroupLimits {
  double cores = INFINITY;
  double free_bytes = INFINITY;
  // The folders of the groups that set these. All processes within one share its limit.
  std::filesystem::path cores_group{};
  std::filesystem::path memory_group{};
};

// The tightest of this process's groups and those above them. `root` has proc/ and the mounts.
GroupLimits group_limits(const std::filesystem::path& root = "/");

// The number that follows `label` in a file, or with no label the word at `index`; else `otherwise`.
double number_in(const std::filesystem::path& path, const std::string& label, double otherwise, int index = 0);

}  // namespace phleet::host
