// Seeded problems that have what docs/any-plant.md adds, in combination.
#pragma once

#include "tests/support/fixtures.hpp"

namespace phleet::tests {

// Three craft with `dynamics` and a drive, a point mass with a virtual spring, and a pump that is no body. The seed
// picks the controller and the integrators, and which of these it has: motion, lags, sampling, latency, efforts, costs,
// connections, uncertain numbers, limits, boxes and sensing. Seed 1 has all, and seed 0 all but the sampling.
host::Problem driven_problem(unsigned seed, const Names& more = {});

}  // namespace phleet::tests
