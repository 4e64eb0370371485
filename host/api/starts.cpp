#include "host/api/access.hpp"
#include "host/api/checks.hpp"
#include "host/io/files.hpp"
#include "host/io/starts_csv.hpp"
#include "host/problem/limits.hpp"

namespace phleet {

Starts read_starts(const std::filesystem::path& file, const Problem& problem) {
  return host::parse_starts(host::read_file(file, host::limits::starts_bytes), file.string(), problem.states());
}

void write_starts(const std::filesystem::path& file, const Problem& problem, const Starts& starts) {
  if (starts.empty()) throw InputError(file.string() + ": there are no starts to write. Give at least one");
  host::check_starts(host::Access::unwrap(problem), starts);
  host::AtomicFile out(file);
  for (const std::vector<double>& start : starts) out.write(host::format_start(start));
  out.commit();
}

std::string start_line(const std::vector<double>& start) {
  if (start.empty()) throw InputError("the start is empty. Give all nodes' states side by side");
  return host::format_start(start);
}

}  // namespace phleet
