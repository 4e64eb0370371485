// An energy that is centred on a moving target gives the body's position in a frame that moves along. Distances mean
// something only within one frame, and obstacles stand in that of the ground.
#pragma once

#include <optional>

#include "host/problem/scenario.hpp"

namespace phleet::host {

struct FrameFault {
  int node;
  std::string text;  // follows the name of its target
};

// The first body whose frame is not that of the others, under this scenario's targets.
std::optional<FrameFault> frame_fault_of(const Problem& problem, const Scenario& scenario);

}  // namespace phleet::host
