// Questions about small dense matrices.
#pragma once

#include "host/problem/problem.hpp"

namespace phleet::host {

double largest_entry(const Matrix& a);

// The largest entry of |A + sign · Aᵀ|, and where it is.
struct Asymmetry {
  double size = 0;
  int row = 0;
  int column = 0;
};
Asymmetry asymmetry(const Matrix& a, double sign);

// Of the symmetric part.
double least_eigenvalue(const Matrix& a);

// The least and the greatest ‖Av‖ over unit vectors v.
struct Stretch {
  double least = 0;
  double greatest = 0;
};
Stretch stretch(const Matrix& a);

// How far from skew, symmetric or semidefinite rounding may leave a matrix, relative to its entries.
constexpr double matrix_tolerance = 1e-9;

}  // namespace phleet::host
