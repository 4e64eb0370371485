// The experiments of Furieri, Galimberti, Zakwan and Ferrari-Trecate (L4DC 2022).
#pragma once

#include <phleet/documents.hpp>

namespace phleet::host {

// Writes a run folder for each training, results.json and report.html.
ReproduceResult run_reproduction(const ReproduceOptions& how, const Options& options);

}  // namespace phleet::host
