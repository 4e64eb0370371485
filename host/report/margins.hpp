// How much of each imperfection a controller tolerates: sweeps over the values of a key.
#pragma once

#include "host/engine/engine.hpp"
#include "host/report/page.hpp"

namespace phleet::host {

// From none to twice as much of each spread, disturbance, delay, loss and noise that the problem has; and limits
// around its own.
std::vector<Variation> default_variations(const Problem& problem);

// Throws InputError unless the weights fit the problem under each value.
void check_variations(const Problem& problem, const Weights& weights, const std::vector<Variation>& variations);

// A sweep's figures, as a page draws them.
Json sweep_point(const SweepResult& sweep);

// One for each variation, on a device like the engine's.
Json margin_curves(const Engine& engine, const Weights& weights, const std::vector<Variation>& variations,
                   std::int64_t samples, const Options& options);

}  // namespace phleet::host
