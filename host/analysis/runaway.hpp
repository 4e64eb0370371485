// A run that is finite only because it ended: its energy, or its state, keeps growing.
#pragma once

#include "host/engine/engine.hpp"

namespace phleet::host {

// What grows in this run and where, with the remedy; or nothing. A run that grows as it ends is carried on in f64,
// since a slow plant may only be on its way to rest.
std::string runaway_doubt(Engine& engine, const Scenario& scenario, std::int64_t sample, const Rollout& rollout);

}  // namespace phleet::host
