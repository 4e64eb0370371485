// The readers of a problem file's larger parts. Each needs what those before it have read.
#pragma once

#include "host/problem/table.hpp"

namespace phleet::host {

// [models] and [plant]
void read_plant(const Value& root, Problem& problem);

// [communication] and [controller]
void read_controller(const Value& root, Problem& problem);

// Two different nodes, as [i, j].
Pair read_pair(const Value& value, int nodes);

}  // namespace phleet::host
