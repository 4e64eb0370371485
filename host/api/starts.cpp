#include "host/api/access.hpp"
#include "host/io/limits.hpp"
#include "host/io/run_files.hpp"
#include "host/io/starts_csv.hpp"
#include "host/problem/names.hpp"
#include "host/problem/scenario.hpp"
#include "host/system/files.hpp"

namespace phleet {

Starts read_starts(const std::filesystem::path& file, const Problem& problem) {
  if (file.extension() == ".safetensors")
    throw InputError(file.string() + ": holds tensors, and starts are CSV. Give it as --scenarios");
  return host::parse_starts(host::read_file(file, host::limits::starts_bytes), file.string(), problem.states(),
                            host::start_headings(host::Access::unwrap(problem)));
}

void write_starts(const std::filesystem::path& file, const Problem& problem, const Starts& starts) {
  if (starts.empty()) throw InputError(file.string() + ": there are no starts to write. Give at least one");
  host::check_given(host::Access::unwrap(problem), starts, {});
  host::refuse_file_of_run(file);
  host::AtomicFile out(file);
  out.write(starts_header(problem));
  for (const std::vector<double>& start : starts) out.write(host::format_start(start));
  out.commit();
}

std::string starts_header(const Problem& problem) {
  std::string line;
  for (const host::Names& spellings : host::start_headings(host::Access::unwrap(problem)))
    line += spellings.front() + ',';
  if (!line.empty()) line.back() = '\n';
  return line;
}

std::string start_line(const std::vector<double>& start) {
  if (start.empty()) throw InputError("the start is empty. Give all nodes' states side by side");
  return host::format_start(start);
}

}  // namespace phleet
