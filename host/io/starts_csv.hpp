// Starts in CSV: one in each row, all nodes' states side by side.
#pragma once

#include <phleet/starts.hpp>
#include <span>

namespace phleet::host {

// Reads what spreadsheets, pandas and people write (see docs/files.md), or says why it cannot.
Starts parse_starts(std::string bytes, const std::string& origin, int states);

// One line, which reads back to the same bits.
std::string format_start(std::span<const double> start);

}  // namespace phleet::host
