#include "host/system/machine.hpp"

#include <fmt/format.h>
#include <omp.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <phleet/errors.hpp>

namespace phleet::host {
namespace {

// The number that follows `label`, or with no label the word at `index`; else `otherwise`.
double number_in(const char* path, const std::string& label, double otherwise, int index = 0) {
  std::ifstream file(path);
  std::string word;
  while (!label.empty() && file >> word && word != label) {
  }
  for (int i = 0; i < index; ++i) file >> word;
  double value = 0;
  return file >> value ? value : otherwise;
}

double room_under(int resource, const char* used) {
  rlimit limit{};
  if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) return INFINITY;
  return static_cast<double>(limit.rlim_cur) - 1024 * number_in("/proc/self/status", used, 0);
}

}  // namespace

int available_cores() {
  const char* quota = "/sys/fs/cgroup/cpu.max";
  const double share = number_in(quota, "", INFINITY) / number_in(quota, "", 1, 1);
  return static_cast<int>(std::clamp(std::ceil(share), 1.0, static_cast<double>(omp_get_num_procs())));
}

double available_memory() {
  const double installed = static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
  const double container =
      number_in("/sys/fs/cgroup/memory.max", "", INFINITY) - number_in("/sys/fs/cgroup/memory.stat", "anon", 0);
  return std::min({1024 * number_in("/proc/meminfo", "MemAvailable:", installed / 1024), container,
                   room_under(RLIMIT_AS, "VmSize:"), room_under(RLIMIT_DATA, "VmData:")});
}

void require_memory(double bytes, const std::string& what) {
  constexpr double never_too_much = 16e6;
  if (bytes < never_too_much) return;
  const double free = available_memory();
  if (bytes > free) {
    throw InputError(fmt::format(
        "{} would need {:.2f} GB of memory, and {:.2f} GB is free. Make the job smaller, or use a larger machine", what,
        bytes / 1e9, free / 1e9));
  }
}

}  // namespace phleet::host
