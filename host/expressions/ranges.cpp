#include "host/expressions/ranges.hpp"

#include <algorithm>

#include "kernels/numerics/operations.hpp"

namespace phleet::host {
namespace {

using Growth = decltype(ValueRange::grows);

ValueRange magnitude(const ValueRange& a) { return {a.smallest(), a.largest(), a.grows}; }

ValueRange plus(const ValueRange& a, const ValueRange& b) {
  return {a.low + b.low, a.high + b.high, cannot_cancel(a, b) ? a.grows | b.grows : Growth{}};
}

ValueRange times(const ValueRange& a, const ValueRange& b) {
  const auto corner = [](double x, double y) { return x == 0 || y == 0 ? 0 : x * y; };
  const auto [low, high] =
      std::minmax({corner(a.low, b.low), corner(a.low, b.high), corner(a.high, b.low), corner(a.high, b.high)});
  return {low, high, (b.smallest() > 0 ? a.grows : Growth{}) | (a.smallest() > 0 ? b.grows : Growth{})};
}

ValueRange inverse(const ValueRange& a) {
  if (a.low >= 0) return {1 / std::abs(a.high), 1 / std::abs(a.low)};
  return a.high <= 0 ? ValueRange{-1 / std::abs(a.high), 1 / a.low} : ValueRange{};
}

ValueRange rising(Operation operation, const ValueRange& a, bool keeps_growth) {
  const auto at = [&](double x) { return kernels::apply(operation, x, x); };
  return {at(a.low), at(a.high), keeps_growth ? a.grows : Growth{}};
}

ValueRange not_negative(const ValueRange& a) { return {std::max(a.low, 0.0), std::max(a.high, 0.0), a.grows}; }

// A factor that stands twice is a square, however the product is bracketed.
ValueRange of_product(const ExpressionGraph& graph, int id, std::span<const ValueRange> ranges) {
  constexpr std::size_t most_factors = 16;
  const Vertex& vertex = graph[id];
  if (vertex.a == vertex.b) {
    const ValueRange size = magnitude(ranges[vertex.a]);
    return {size.low * size.low, size.high * size.high, size.grows};
  }
  std::vector<int> factors{vertex.a, vertex.b};
  for (std::size_t k = 0; k < factors.size() && factors.size() < most_factors;) {
    const Vertex& inner = graph[factors[k]];
    if (!inner.is(Operation::multiply)) {
      ++k;
      continue;
    }
    factors[k] = inner.a;
    factors.push_back(inner.b);
  }
  std::ranges::sort(factors);
  ValueRange paired{1, 1};
  for (std::size_t k = 0; k < factors.size(); ++k) {
    ValueRange next = ranges[factors[k]];
    if (k + 1 < factors.size() && factors[k + 1] == factors[k]) {
      next = {std::pow(next.smallest(), 2), std::pow(next.largest(), 2), next.grows};
      ++k;
    }
    paired = times(paired, next);
  }
  const ValueRange plain = times(ranges[vertex.a], ranges[vertex.b]);
  return {std::max(plain.low, paired.low), std::min(plain.high, paired.high), plain.grows | paired.grows};
}

ValueRange of_operation(const ExpressionGraph& graph, int id, std::span<const ValueRange> ranges) {
  const Operation operation = graph[id].operation;
  const ValueRange& a = ranges[graph[id].a];
  const ValueRange& b = ranges[graph[id].b];
  using enum Operation;
  switch (operation) {
    case add:
      return plus(a, b);
    case subtract:
      return plus(a, opposite(b));
    case multiply:
      return of_product(graph, id, ranges);
    case divide:
      return times(a, inverse(b));
    case power: {
      ValueRange result = rising(exp, times(b, rising(log, not_negative(a), false)), false);
      if (b.low > 0 && a.low >= 0) result.grows = a.grows;
      return result;
    }
    case minimum:
      return {std::min(a.low, b.low), std::min(a.high, b.high)};
    case maximum:
      return {std::max(a.low, b.low), std::max(a.high, b.high)};
    case less:
      return {0, 1};
    case atan2:
      return {-3.1416, 3.1416};
    case negate:
      return opposite(a);
    case abs:
      return magnitude(a);
    case sqrt:
    case norm:
      return rising(sqrt, not_negative(a), a.low >= 0);
    case exp:
    case softplus:
      return rising(operation, a, std::isfinite(a.low));
    case log:
      return rising(log, not_negative(a), a.low >= 0);
    case sin:
    case cos:
    case tan:
      if (a.low == a.high) return rising(operation, a, false);
      return operation == tan ? ValueRange{} : ValueRange{-1, 1};
    case cosh:
    case logcosh:
      return rising(operation, magnitude(a), true);
    case sinh:
      return rising(operation, a, true);
    case sign:
    case floor:
    case atan:
    case tanh:
      break;
  }
  return rising(operation, a, false);
}

bool is_in_domain(Operation operation, const ValueRange& a, const ValueRange& b) {
  using enum Operation;
  if (operation == divide) return b.smallest() > 0;
  if (operation == sqrt) return a.low >= 0;
  if (operation == log) return a.low > 0;
  if (operation == power) return a.low > 0 || (a.low == 0 && b.low >= 0);
  return operation != tan || a.largest() < 1.57;
}

}  // namespace

bool cannot_cancel(const ValueRange& a, const ValueRange& b) {
  return (std::isfinite(a.low) && std::isfinite(b.low)) || (std::isfinite(a.high) && std::isfinite(b.high)) ||
         a.is_bounded() || b.is_bounded();
}

ValueRange opposite(const ValueRange& a) { return {-a.high, -a.low, a.grows, a.is_defined}; }

void find_ranges(const ExpressionGraph& graph, std::span<ValueRange> ranges) {
  for (int id = 0; id < std::ssize(ranges); ++id) {
    ValueRange& own = ranges[id];
    if (graph[id].kind == Vertex::Kind::number) own = {graph[id].number, graph[id].number};
    if (graph[id].kind == Vertex::Kind::operation) own = of_operation(graph, id, ranges);
    if (!(own.low <= own.high) || own.low == HUGE_VAL || own.high == -HUGE_VAL) own = {};
    if (graph[id].kind != Vertex::Kind::operation) continue;
    const ValueRange& a = ranges[graph[id].a];
    const ValueRange& b = ranges[graph[id].b];
    own.is_defined = a.is_defined && b.is_defined && is_in_domain(graph[id].operation, a, b);
  }
}

ValueRange range_in(std::span<const ValueRange> ranges, Expression x) {
  return x.is_negated ? opposite(ranges[x.id]) : ranges[x.id];
}

}  // namespace phleet::host
