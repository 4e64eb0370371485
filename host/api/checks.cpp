#include "host/api/checks.hpp"

#include <fmt/format.h>

namespace phleet::host {

void check_count(const char* flag, std::int64_t count, std::int64_t most) {
  if (count < 1 || count > most)
    throw InputError(fmt::format("{}: is {}, but must be from 1 to the limit of {}", flag, count, most));
}

void check_folder_is_named(const std::filesystem::path& folder) {
  if (folder.empty()) throw InputError("folder: is empty. Name the folder to write, such as \"results\"");
}

}  // namespace phleet::host
