// Whether a benchmark's answer is right. The reference is the CPU's, in f64.
#pragma once

#include "bench/jobs.hpp"

namespace phleet::bench {

// The figure that came nearest to its tolerance.
struct Agreement {
  double error = 0;
  double tolerance = 1;
};

struct Subject {
  host::Engine& engine;
  const host::Weights& weights;
  Task task;
  std::int64_t size;
};

// These throw a RunError that says what is wrong.

// On a few samples.
Agreement check_cpu(const Subject& subject);
// At the size that is timed. The answer must also repeat to the bit, and the statistics that the device sums up must be
// those of its own samples.
Agreement check_gpu(const Subject& subject);

}  // namespace phleet::bench
