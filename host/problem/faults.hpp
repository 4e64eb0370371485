// Where an expression leaves its domain, or overflows.
#pragma once

#include "host/problem/local.hpp"

namespace phleet::host {

struct OperationFault {
  const char* key;
  std::string what;  // as in "takes the root of −1", with a remedy
};

// The first operation of a node's expressions that is no number at x, or passes `largest`. It does not look at what
// reads a command, a memory or an inflow. Without `inputs`, nor at what reads those.
std::optional<OperationFault> first_fault_at(const Node& node, const std::vector<double>& x, const Circumstances& given,
                                             const std::vector<double>& inputs, double largest, bool with_energy);

// The same for a connection whose ends have their states in `start`, and their targets of that time. It does not look
// at what reads an input. `shared` are the uncertain numbers.
std::optional<OperationFault> first_fault_at(const ConnectionForm& form, const Connection& connection,
                                             const std::array<Node, 2>& ends, double time,
                                             const std::vector<double>& shared, double largest);

}  // namespace phleet::host
