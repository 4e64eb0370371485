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

// `factors` multiply the parameters; there may be none.
LocalValues values_at(const Node& node, const std::vector<double>& x, const std::vector<double>& factors = {});

// Of a node that is given by expressions: the first operation that leaves its domain at x, or passes `largest`, with
// its key and a remedy; else nothing.
std::string first_fault_at(const Node& node, const std::vector<double>& x, double largest);

// The derivatives in x of ∇V, of y, and of ẋ under inputs of 1. A row is one entry's.
Matrix hessian_at(const Node& node, const std::vector<double>& x);
Matrix output_slopes_at(const Node& node, const std::vector<double>& x);
Matrix rate_slopes_at(const Node& node, const std::vector<double>& x);

Matrix product_of(const Matrix& a, const Matrix& b);

}  // namespace phleet::host
