// Lines of a CSV table of numbers, whose last column is the format's version. NaN is an empty cell.
#pragma once

#include <span>
#include <string>
#include <vector>

namespace phleet::host {

std::string csv_header(const std::vector<std::string>& columns);
std::string csv_row(std::span<const double> values);

}  // namespace phleet::host
