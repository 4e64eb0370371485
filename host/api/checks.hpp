// Checks of the arguments that several jobs take. Each throws InputError, and names an argument by its flag.
#pragma once

#include <phleet/starts.hpp>

#include "host/problem/problem.hpp"

namespace phleet::host {

void check_count(const char* flag, std::int64_t count, std::int64_t most);
void check_folder_is_named(const std::filesystem::path& folder);

}  // namespace phleet::host
