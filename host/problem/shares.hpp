// The *shares* of a state: how much of its bound each bounded error takes, and the value of each constraint. The
// greatest is the excursion. In the kernels' list, each node and then each connection has the same room.
#pragma once

#include <phleet/simulate.hpp>

#include "host/problem/problem.hpp"

namespace phleet::host {

// For each node: its bounded states, and then its constraints.
int share_count(const NodeModel& model);
// The places in that list that hold a share.
std::vector<int> share_places(const Problem& problem);
// Nobody's, if the place holds none.
NodeState owner_of_share(const Problem& problem, int place);

}  // namespace phleet::host
