// The HTML report of one controller.
#pragma once

#include <phleet/phleet.hpp>

#include "host/io/files.hpp"

namespace phleet::host {

struct ReportOptions {
  bool brief = false;  // keeps the sweep small and skips the search, so that train ends promptly
  std::optional<std::int64_t> samples{};
};

// `run_folder` supplies the history and the first weights. It may be empty.
std::string run_report(const Controller& controller, const Path& run_folder, const ReportOptions& how,
                       const Options& options);

}  // namespace phleet::host
