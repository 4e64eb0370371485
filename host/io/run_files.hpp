// The files of a run folder, which no other result may replace.
#pragma once

#include <array>

#include "host/system/files.hpp"

namespace phleet::host {

namespace run_file {
constexpr const char* problem = "problem.toml";
constexpr const char* weights = "controller.safetensors";
constexpr const char* checkpoint = "checkpoint.safetensors";
constexpr const char* history = "history.csv";
constexpr const char* sensitivities = "sensitivity.csv";
constexpr const char* report = "report.html";
inline constexpr std::array all{problem, weights, checkpoint, history, sensitivities, report};
}  // namespace run_file

bool is_run_folder(const Path& folder);
// Throws InputError if a result written there would replace one of a run's own files. A report may replace the report.
void refuse_file_of_run(const Path& output, bool is_report = false);

}  // namespace phleet::host
