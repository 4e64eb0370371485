// A table of numbers that grows by rows.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace phleet::host {

struct Log {
  std::vector<std::string> columns;
  std::vector<double> values{};

  std::size_t rows() const { return values.size() / columns.size(); }
  // A row, or the next part of one.
  void add(std::initializer_list<double> row) { values.insert(values.end(), row); }
  std::vector<double> column(std::string_view name) const;
  std::string csv() const;
};

}  // namespace phleet::host
