// How fast expressions grow with the states, as powers of them. Each takes the ranges of find_ranges(), and gives an
// answer for each of those vertices.
#pragma once

#include "host/expressions/ranges.hpp"

namespace phleet::host {

// A k with |value| ≤ c (1 + ‖x‖)^k, over the states x that it depends on. Infinite where none was found.
std::vector<double> upper_orders(const ExpressionGraph& graph, std::span<const ValueRange> ranges);

// Whether ‖∇value‖ ≤ c (1 + |value|) is shown, as it holds for even powers and exponentials of linear forms.
std::vector<bool> slopes_within_values(const ExpressionGraph& graph, std::span<const ValueRange> ranges);

// A k with |value| ≥ c |s|^k for all large values of one state s, whatever the others are. 0 where none was found.
std::vector<double> lower_orders(const ExpressionGraph& graph, std::span<const ValueRange> ranges, Expression state);

}  // namespace phleet::host
