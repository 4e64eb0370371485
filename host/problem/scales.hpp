// The scales of a problem: the units in which a controller of the usual size suits it.
#pragma once

#include <optional>
#include <string_view>

#include "host/problem/scenario.hpp"

namespace phleet::host {

// Whether they fit its nodes, and its key allows them.
bool can_take_scales(const Problem& problem, const Scales& scales);
// Those for a training on given samples, if they should replace the problem's.
std::optional<Problem> rescaled_for(const Problem& problem, const GivenSizes& given);
void set_scales(Problem& problem, Scales scales);

// As files record them; empty if they are off. The second gives nothing for other text.
std::string format_scales(const Scales& scales);
std::optional<Scales> parse_scales(std::string_view text);

// What a training says of them, or nothing.
std::string describe_scales(const Problem& problem);

}  // namespace phleet::host
