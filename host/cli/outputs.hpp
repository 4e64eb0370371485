// No command may write over what it reads, over another of its results, or over a run.
#pragma once

#include "host/cli/arguments.hpp"

namespace phleet::cli {

// Throws InputError if one would.
void check_outputs(const Arguments& arguments);

}  // namespace phleet::cli
