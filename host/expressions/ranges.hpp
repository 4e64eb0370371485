// What can be proven of an expression for all values of its symbols, by interval arithmetic.
#pragma once

#include <algorithm>
#include <bitset>
#include <cmath>

#include "host/graph/graph.hpp"
#include "host/io/limits.hpp"

namespace phleet::host {

struct ValueRange {
  double low = -HUGE_VAL;
  double high = HUGE_VAL;
  // The magnitude grows without limit when any of these states does, whatever the others do.
  std::bitset<limits::states> grows{};
  // Else it may have a pole, or leave the domain of a function, and the rest holds only where it does not.
  bool is_defined = true;

  bool is_bounded() const { return std::isfinite(low) && std::isfinite(high); }
  double largest() const { return std::max(-low, high); }
  double smallest() const { return std::max({low, -high, 0.0}); }
};

// Whether a + b is unbounded wherever either is: both have a limit on the same side, or one on both.
bool cannot_cancel(const ValueRange& a, const ValueRange& b);
ValueRange opposite(const ValueRange& a);

// Computes the ranges of the first ranges.size() vertices, from those of the symbols there.
void find_ranges(const ExpressionGraph& graph, std::span<ValueRange> ranges);

ValueRange range_in(std::span<const ValueRange> ranges, Expression x);

}  // namespace phleet::host
