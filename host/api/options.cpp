#include <phleet/options.hpp>

#include "host/io/limits.hpp"

namespace phleet {

const char* version() { return PHLEET_VERSION; }

Limits limits() {
  return {.nodes = host::limits::nodes,
          .steps = host::limits::steps,
          .samples = host::limits::samples,
          .threads = host::limits::threads,
          .restarts = 10'000,
          .aims = 1'000'000,
          .seeds = 100};
}

}  // namespace phleet
