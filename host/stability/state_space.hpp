// The linearised plant, controller and closed loop as dense systems, for other tools.
#pragma once

#include <phleet/stability.hpp>

#include "host/stability/slopes.hpp"

namespace phleet::host::stability {

// Throws InputError if so many states are too many.
void check_size_of_matrices(std::int64_t states);

// Leaves the rest point and the idle states empty.
Linearization state_spaces(const Problem& problem, const Slopes& slopes, const StopCheck& should_stop);

}  // namespace phleet::host::stability
