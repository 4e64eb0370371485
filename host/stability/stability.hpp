// Whether the nominal loop is stable near its rest. All of it runs on the CPU, in f64.
#pragma once

#include <phleet/options.hpp>
#include <phleet/stability.hpp>

#include "host/weights/weights.hpp"

namespace phleet::host {

StabilityResult local_stability(const Problem& problem, const Weights& weights, const StabilityOptions& how,
                                const Options& options);

// The short test that other jobs make by the way. It throws nothing but Stopped.
struct StabilityGlance {
  std::optional<StabilityResult> result{};  // nothing if it was left out
  std::string warning{};                    // both without a full stop, or empty
  std::string note{};
};
StabilityGlance glance_at_stability(const Problem& problem, const Weights& weights, const Options& options);

Linearization linearize(const Problem& problem, const Weights& weights, const Options& options);

}  // namespace phleet::host
