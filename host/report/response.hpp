// The figures of a run that suit any plant: final error, settling time and peak input.
#pragma once

#include "host/analysis/step_check.hpp"
#include "host/report/page.hpp"

namespace phleet::host {

// "V (kV)", if the state has a unit.
std::string with_unit(const std::string& name, const NodeModel& model, int state);

// Signals that share a unit: one state or one input of all the nodes of a model.
std::string signal_group(const NodeModel& model, bool is_input, int index);

// For each group, over all its nodes and every step of the nominal run to twice the horizon. Of a state: the largest
// error at the horizon, and the time from which that stays within 5% of its peak. Of an input: its peak.
Json response_figures(const StepCheck& check);

}  // namespace phleet::host
