#include "host/io/log.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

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

std::string csv_header(const Names& columns) { return fmt::format("{},format_version\n", fmt::join(columns, ",")); }

std::string csv_row(std::span<const double> values) {
  fmt::memory_buffer text;
  for (const double value : values) {
    if (!std::isnan(value)) fmt::format_to(fmt::appender(text), "{}", value);
    text.push_back(',');
  }
  fmt::format_to(fmt::appender(text), "{}\n", csv_format);
  return fmt::to_string(text);
}

}  // namespace phleet::host
