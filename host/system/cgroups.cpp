#include "host/system/cgroups.hpp"

#include <algorithm>
#include <fstream>
#include <iterator>
#include <sstream>
#include <vector>

#include "host/system/files.hpp"

namespace phleet::host {
namespace {

bool lists(const std::string& with_commas, const std::string& name) {
  return ("," + with_commas + ",").find("," + name + ",") != std::string::npos;
}

// From lines "ID:CONTROLLERS:PATH", where v2 has no controllers.
Path own_group(const Path& root, const std::string& controller) {
  std::ifstream file(root / "proc/self/cgroup");
  for (std::string id, controllers, path;
       std::getline(file, id, ':') && std::getline(file, controllers, ':') && std::getline(file, path);) {
    if (lists(controllers, controller)) return path;
  }
  return {};
}

// The folders of this process's group and of those above it, for a v1 controller or with "" for v2.
// A line of mountinfo is "ID PARENT DEVICE ROOT MOUNT_POINT OPTIONS … - TYPE SOURCE SUPER_OPTIONS".
std::vector<Path> group_folders(const Path& root, const std::string& controller) {
  std::vector<Path> folders;
  std::ifstream mounts(root / "proc/self/mountinfo");
  for (std::string line; std::getline(mounts, line);) {
    std::istringstream stream(line);
    const std::vector<std::string> words(std::istream_iterator<std::string>{stream}, {});
    const auto dash = std::ranges::find(words, "-");
    if (dash - words.begin() < 6 || words.end() - dash < 4) continue;
    if (controller.empty() ? dash[1] != "cgroup2" : dash[1] != "cgroup" || !lists(dash[3], controller)) continue;
    folders.push_back(root / Path(words[4]).relative_path());
    // A container may mount its own group as the top one.
    for (const Path& part : own_group(root, controller).lexically_relative(words[3])) {
      if (part == "." || part == "..") break;
      folders.push_back(folders.back() / part);
    }
  }
  return folders;
}

}  // namespace

double number_in(const Path& path, const std::string& label, double otherwise, int index) {
  std::ifstream file(path);
  file.imbue(std::locale::classic());
  std::string word;
  while (!label.empty() && file >> word && word != label) {
  }
  for (int i = 0; i < index; ++i) file >> word;
  double value = 0;
  return file >> value ? value : otherwise;
}

GroupLimits group_limits(const Path& root) {
  GroupLimits limits;
  const auto share = [&](const Path& folder, double quota, double period) {
    if (!(quota > 0 && quota / period < limits.cores)) return;
    limits.cores = quota / period;
    limits.cores_group = folder;
  };
  // Cached files count as free, as the kernel drops them under pressure.
  const auto room = [&](const Path& folder, const char* limit, const char* used) {
    const double free = number_in(folder / limit, "", INFINITY) - number_in(folder / "memory.stat", used, 0);
    if (!(free < limits.free_bytes)) return;
    limits.free_bytes = free;
    limits.memory_group = folder;
  };
  for (const Path& folder : group_folders(root, "")) {
    share(folder, number_in(folder / "cpu.max", "", 0), number_in(folder / "cpu.max", "", 1, 1));
    room(folder, "memory.max", "anon");
  }
  for (const Path& folder : group_folders(root, "cpu"))
    share(folder, number_in(folder / "cpu.cfs_quota_us", "", 0), number_in(folder / "cpu.cfs_period_us", "", 1));
  for (const Path& folder : group_folders(root, "memory")) room(folder, "memory.limit_in_bytes", "total_rss");
  return limits;
}

}  // namespace phleet::host
