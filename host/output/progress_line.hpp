// A job's progress as one line of text, renewed ten times a second.
#pragma once

#include <cmath>
#include <optional>
#include <string>

#include "host/system/machine.hpp"

namespace phleet::output {

class ProgressLine {
 public:
  // The line to show from now on, which is empty at the end; or nothing if the last one still stands.
  std::optional<std::string> update(const std::string& unit, std::int64_t done, std::int64_t total);

  double loss = NAN;  // is shown beside epochs

 private:
  std::string its_unit;
  std::int64_t first_done = 0;
  std::int64_t last_done = 0;
  host::Stopwatch clock;
  double drawn_at = 0;
};

}  // namespace phleet::output
