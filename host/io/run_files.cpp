#include "host/io/run_files.hpp"

#include <algorithm>
#include <phleet/errors.hpp>

namespace phleet::host {

bool is_run_folder(const Path& folder) {
  std::error_code unreadable;
  const auto has = [&](const char* name) { return std::filesystem::exists(folder / name, unreadable); };
  return has(run_file::checkpoint) || (has(run_file::problem) && has(run_file::weights));
}

void refuse_file_of_run(const Path& output, bool is_report) {
  std::error_code unreadable;
  const Path place = std::filesystem::weakly_canonical(output, unreadable);
  if (!is_run_folder(place.parent_path()) || (is_report && place.filename() == run_file::report)) return;
  if (std::ranges::none_of(run_file::all, [&](const char* name) { return place.filename() == name; })) return;
  throw InputError(output.string() + ": is one of a run's own files, and would be lost. Choose another name");
}

}  // namespace phleet::host
