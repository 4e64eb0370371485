// Questions about dense matrices.
#pragma once

#include <functional>

#include "host/problem/problem.hpp"

namespace phleet::host {

double largest_entry(const Matrix& a);

// The largest entry of |A + Aᵀ|.
double unskewness(const Matrix& a);

// Of the symmetric part.
double least_eigenvalue(const Matrix& a);

// Of a symmetric matrix, as rows, by rising eigenvalue.
Matrix eigenvectors(const Matrix& symmetric);

// The least and the greatest ‖Av‖ over unit vectors v.
struct Stretch {
  double least = 0;
  double greatest = 0;
};
Stretch stretch(const Matrix& a);
// The greatest alone, which is far quicker for a large matrix. Throws Stopped if asked to.
double greatest_stretch(const Matrix& a, const std::function<bool()>& should_stop = {});

}  // namespace phleet::host
