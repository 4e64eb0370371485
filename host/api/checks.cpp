#include "host/api/checks.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "host/problem/limits.hpp"

namespace phleet::host {

void check_count(const char* flag, std::int64_t count, std::int64_t most) {
  if (count < 1 || count > most)
    throw InputError(fmt::format("{}: is {}, but must be from 1 to the limit of {}", flag, count, most));
}

void check_starts(const Problem& problem, const Starts& starts) {
  for (std::size_t s = 0; s < starts.size(); ++s) {
    if (std::ssize(starts[s]) != problem.states ||
        !std::ranges::all_of(starts[s], [](double x) { return std::abs(x) <= limits::magnitude; })) {
      throw InputError(
          fmt::format("start {} must be {} finite numbers: all nodes' states side by side", s, problem.states));
    }
  }
}

void check_folder_is_named(const std::filesystem::path& folder) {
  if (folder.empty()) throw InputError("folder: is empty. Name the folder to write, such as \"results\"");
}

}  // namespace phleet::host
