#include "host/io/csv.hpp"

#include <fmt/format.h>

#include <cmath>

namespace phleet::host {

constexpr int csv_format = 1;

std::string csv_header(const std::vector<std::string>& columns) {
  return fmt::format("{},format_version\n", fmt::join(columns, ","));
}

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
