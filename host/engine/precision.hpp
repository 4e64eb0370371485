// Whether f32 can measure a problem's distances, and the rule of the automatic precision.
#pragma once

#include <phleet/phleet.hpp>

#include "host/problem/scenario.hpp"
#include "host/weights/weights.hpp"

namespace phleet::host {

// The point that the kernels measure positions from: 0, or the fleet's middle if that is far away.
std::array<double, kernels::max_dimensions> origin_of(const Problem& problem);

// How far positions lie from that origin, and starts from their targets, at most.
double span_of(const Problem& problem, std::span<const Scenario> given = {});

// Why f32 is too coarse for the distances, in these scenarios or the problem's own; else nothing.
std::string f32_shortfall(const Problem& problem, std::span<const Scenario> given = {});

// f64 for weights that were trained in it, and else f32.
Precision precision_of(const Weights& weights);

}  // namespace phleet::host
