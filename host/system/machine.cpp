#include "host/system/machine.hpp"

#include <fmt/format.h>
#include <omp.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <phleet/errors.hpp>

#include "host/system/cgroups.hpp"

namespace phleet::host {
namespace {

double room_under(int resource, const char* used) {
  rlimit limit{};
  if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) return INFINITY;
  return static_cast<double>(limit.rlim_cur) - 1024 * number_in("/proc/self/status", used, 0);
}

}  // namespace

int available_cores() {
  return static_cast<int>(std::clamp(std::ceil(group_limits().cores), 1.0, static_cast<double>(omp_get_num_procs())));
}

double available_memory() {
  const double installed = static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
  return std::min({1024 * number_in("/proc/meminfo", "MemAvailable:", installed / 1024), group_limits().free_bytes,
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
