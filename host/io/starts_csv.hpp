// Starts in CSV: one in each row, all nodes' states side by side.
#pragma once

#include <phleet/starts.hpp>
#include <span>

namespace phleet::host {

// Reads what spreadsheets, pandas and people write (see docs/files.md), or says why it cannot.
// A header that has any of `headings`, which are as for ColumnNames, is read by name.
Starts parse_starts(std::string bytes, const std::string& origin, int states,
                    const std::vector<std::vector<std::string>>& headings = {});

// One line, which reads back to the same bits.
std::string format_start(std::span<const double> start);

}  // namespace phleet::host
