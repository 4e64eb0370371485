// Why a run stopped being finite, where a plant's expression is to blame.
#pragma once

#include "host/engine/engine.hpp"

namespace phleet::host {

// The function whose domain or range the run leaves, with the node, the time, the state and a remedy; else nothing.
// It follows "as".
std::string fault_of_expression(Engine& engine, const Scenario& scenario, const Rollout& rollout);

// The same for a sample whose loss or gradient is not finite, or for −1 nothing.
std::string fault_of_expression(Engine& engine, const Samples& batch, std::int64_t sample);

}  // namespace phleet::host
