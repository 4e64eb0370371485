// A table of numbers that grows by rows.
#pragma once

#include <string_view>

#include "host/problem/problem.hpp"

namespace phleet::host {

struct Log {
  Names columns;
  std::vector<double> values{};

  std::size_t rows() const { return values.size() / columns.size(); }
  // A row, or the next part of one.
  void add(std::initializer_list<double> row) { values.insert(values.end(), row); }
  std::vector<double> column(std::string_view name) const;
  std::string csv() const;
};

}  // namespace phleet::host
