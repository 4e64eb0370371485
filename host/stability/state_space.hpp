// The linearised plant, controller and closed loop as dense systems, for other tools.
#pragma once

#include <phleet/stability.hpp>

#include "host/stability/slopes.hpp"

namespace phleet::host::stability {

// Throws InputError if so many states are too many.
void check_size_of_matrices(std::int64_t states);

// Without the controller's states that do not count. It leaves the rest point empty.
Linearization state_spaces(const Problem& problem, const Slopes& slopes, const std::vector<bool>& counts,
                           const StopCheck& should_stop);

}  // namespace phleet::host::stability
