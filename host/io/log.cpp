#include "host/io/log.hpp"

#include <algorithm>

#include "host/io/csv.hpp"

namespace phleet::host {

std::vector<double> Log::column(std::string_view name) const {
  std::vector<double> result(rows());
  const std::size_t index = std::ranges::find(columns, name) - columns.begin();
  for (std::size_t r = 0; r < result.size(); ++r) result[r] = values.at(r * columns.size() + index);
  return result;
}

std::string Log::csv() const {
  std::string text = csv_header(columns);
  for (std::size_t r = 0; r < rows(); ++r)
    text += csv_row(std::span(values).subspan(r * columns.size(), columns.size()));
  return text;
}

}  // namespace phleet::host
