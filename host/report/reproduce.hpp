// The experiments of Furieri, Galimberti, Zakwan and Ferrari-Trecate (L4DC 2022).
#pragma once

#include <phleet/phleet.hpp>

#include "host/io/files.hpp"
#include "host/report/page.hpp"

namespace phleet::host {

struct ReproduceOptions {
  Path folder;
  bool force = false;
  int seeds = 5;
  std::int64_t samples = 4096;
  std::vector<std::string> overrides{};
};

// Writes a run folder for each training, results.json and report.html. Returns the results.
Json reproduce(const ReproduceOptions& how, const Options& options);

}  // namespace phleet::host
