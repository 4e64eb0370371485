// The problems that `phleet init` writes.
#pragma once

#include <optional>
#include <string>
#include <vector>

namespace phleet::host {

struct ShippedProblem {
  std::string name;
  std::string text;  // its first line is a comment that sums it up
};

// Those of configs/, and a fleet. `robots` is the size of that, and of the crowd.
std::vector<ShippedProblem> shipped_problems(std::optional<int> robots = {});

// A formation change whose density, and work for each robot, do not depend on the count.
std::string fleet_problem(int robots);

// configs/crowd.toml for so many robots, in a box and a time that grow with them.
std::string crowd_problem(int robots);

}  // namespace phleet::host
