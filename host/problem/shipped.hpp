// The problems that `phleet init` writes.
#pragma once

#include <string>
#include <vector>

namespace phleet::host {

struct ShippedProblem {
  std::string name;
  std::string text;  // its first line is a comment that sums it up
};

// Those of configs/, and a fleet of this size.
std::vector<ShippedProblem> shipped_problems(int robots = 100);

// A formation change whose density, and work for each robot, do not depend on the count.
std::string fleet_problem(int robots);

}  // namespace phleet::host
