// Any text is refused with an InputError, or gives starts that read back from what phleet writes.
#include <cstdlib>

#include "host/io/starts_csv.hpp"

extern "C" int LLVMFuzzerTestOneInput(const char* bytes, std::size_t size) {
  using Headings = std::vector<std::vector<std::string>>;
  const Headings names{{"a.x", "x"}, {"a.y", "y"}, {"b.x", "z"}};
  for (const int states : {1, 3, 5}) {
    phleet::Starts starts;
    try {
      starts = phleet::host::parse_starts({bytes, size}, "fuzz", states, states == 3 ? names : Headings{});
    } catch (const phleet::InputError&) {
      continue;
    }
    std::string text;
    for (const std::vector<double>& start : starts) text += phleet::host::format_start(start);
    if (phleet::host::parse_starts(text, "again", states) != starts) std::abort();
  }
  return 0;
}
