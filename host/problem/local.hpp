// A node's equations at one state, whether it is given by matrices or by expressions. The couplings are left out.
#pragma once

#include "host/problem/problem.hpp"

namespace phleet::host {

struct LocalValues {
  double energy = 0;
  std::vector<double> gradient;
  Matrix interconnection;
  Matrix dissipation;
  Matrix ports;
  Matrix disturbance_ports;
};

// What is empty is nominal. These functions take the node's `target` as it is, so a caller adds any motion.
struct Circumstances {
  double time = 0;
  std::vector<double> factors{};    // of the form's parameters
  std::vector<double> uncertain{};  // as the form has them
};

LocalValues values_at(const Node& node, const std::vector<double>& x, const Circumstances& given = {});

// What `motion` adds to the target.
std::vector<double> motion_at(const NodeModel& model, double time);
// All nodes' side by side.
std::vector<double> motion_at(const PlantSpec& plant, double time);
// The node, with the target that it has at that time.
Node with_target_at(Node node, double time);

// A node under its drive, with commands, memory and inflows of 0, and the first gains.
struct DrivenValues {
  std::vector<double> inputs;  // within their limits
  std::vector<double> rates;
  std::vector<double> outputs;
};
DrivenValues driven_values_at(const Node& node, const std::vector<double>& x, const Circumstances& given = {});

// The derivatives there, without the limits. A row is one entry's.
struct DrivenSlopes {
  Matrix rate_by_state, rate_by_input, rate_by_disturbance, rate_by_inflow;
  Matrix output_by_state, output_by_inflow;
  Matrix input_by_state, input_by_command;
};
DrivenSlopes driven_slopes_at(const Node& node, const std::vector<double>& x);

// The values of all of a form's vertices, as for DrivenValues; or with these inputs.
std::vector<double> vertices_at(const Node& node, const std::vector<double>& x, const Circumstances& given,
                                const std::vector<double>& inputs = {});

// The derivatives in x of ∇V, of y, and of ẋ under inputs of 1. A row is one entry's.
Matrix hessian_at(const Node& node, const std::vector<double>& x);
Matrix output_slopes_at(const Node& node, const std::vector<double>& x);
Matrix rate_slopes_at(const Node& node, const std::vector<double>& x);

Matrix product_of(const Matrix& a, const Matrix& b);

}  // namespace phleet::host
