// Tables of numbers as CSV. NaN is an empty cell.
#pragma once

#include <span>

#include "host/problem/problem.hpp"

namespace phleet::host {

// The last column of every CSV file with a header.
constexpr int csv_format = 1;

struct Log {
  Names columns;
  std::vector<double> values{};

  std::size_t rows() const { return values.size() / columns.size(); }
  void add(std::initializer_list<double> row) { values.insert(values.end(), row); }
  std::vector<double> column(std::string_view name) const;
  std::string csv() const;
};

std::string csv_header(const Names& columns);
std::string csv_row(std::span<const double> values);

}  // namespace phleet::host
