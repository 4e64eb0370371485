// The HTML report of one controller.
#pragma once

#include "host/engine/engine.hpp"
#include "host/stability/stability.hpp"

namespace phleet::host {

// That of its sweeps.
Workload report_workload(const Problem& problem, const ReportOptions& how);

// Returns the page. The engine must have `weights`, and has them again afterwards, also after an exception.
std::string run_report(Engine& engine, const Weights& weights, const StabilityGlance& stability,
                       const ReportOptions& how, const Options& options);

}  // namespace phleet::host
