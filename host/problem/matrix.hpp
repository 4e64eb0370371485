// A small dense matrix.
#pragma once

#include <cstddef>
#include <vector>

namespace phleet::host {

struct Matrix {
  int rows = 0;
  int columns = 0;
  std::vector<double> entries;  // row-major

  Matrix() = default;
  Matrix(int row_count, int column_count)
      : rows(row_count), columns(column_count), entries(static_cast<std::size_t>(row_count) * column_count) {}
  double& operator()(int r, int c) { return entries[static_cast<std::size_t>(r) * columns + c]; }
  double operator()(int r, int c) const { return entries[static_cast<std::size_t>(r) * columns + c]; }
  bool operator==(const Matrix&) const = default;
};

}  // namespace phleet::host
