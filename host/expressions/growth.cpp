#include "host/expressions/growth.hpp"

#include <algorithm>

namespace phleet::host {
namespace {

constexpr double past_any_power = 1e9;  // finite, so that it is less than an upper order that was not found

// Of an operation on operands of the orders p and q, with the ranges a and b.
double upper_order(Operation operation, double p, double q, const ValueRange& a, const ValueRange& b) {
  using enum Operation;
  if (operation == add || operation == subtract) return std::max(p, q);
  if (operation == multiply) return p + q;
  if (operation == divide && b.smallest() > 0) return p;
  if (operation == power && b.low >= 0 && b.high > 0 && b.is_bounded()) return p * b.high;
  if (operation == negate || operation == abs || operation == logcosh) return p;
  if (operation == sqrt || operation == norm) return p / 2;
  if (operation == log && a.low > 0) return p / 1000;  // a logarithm is under any power
  return HUGE_VAL;
}

double lower_order(Operation operation, double p, double q, const ValueRange& a, const ValueRange& b) {
  using enum Operation;
  if (operation == add || operation == subtract)
    return cannot_cancel(a, operation == add ? b : opposite(b)) ? std::max(p, q) : 0;
  if (operation == multiply) return (p > 0 || a.smallest() > 0) && (q > 0 || b.smallest() > 0) ? p + q : 0;
  if (operation == divide) return b.is_bounded() ? p : 0;
  if (operation == power) return a.low >= 0 && b.low > 0 ? p * b.low : 0;
  if (operation == negate || operation == abs || operation == logcosh) return p;
  if (operation == sqrt || operation == norm) return p / 2;
  const bool is_exponential = operation == cosh || operation == sinh || (operation == exp && std::isfinite(a.low));
  return is_exponential && p > 0 ? past_any_power : 0;
}

}  // namespace

std::vector<double> upper_orders(const ExpressionGraph& graph, std::span<const ValueRange> ranges) {
  std::vector<double> orders(ranges.size());
  for (int id = 0; id < std::ssize(ranges); ++id) {
    const Vertex& v = graph[id];
    if (!v.varies || ranges[id].is_bounded()) continue;
    orders[id] = v.kind == Vertex::Kind::symbol
                     ? 1
                     : upper_order(v.operation, orders[v.a], orders[v.b], ranges[v.a], ranges[v.b]);
  }
  return orders;
}

std::vector<bool> slopes_within_values(const ExpressionGraph& graph, std::span<const ValueRange> ranges) {
  using enum Operation;
  std::vector<bool> is_flat(ranges.size());  // its slope is bounded
  std::vector<bool> is_within(ranges.size());
  for (int id = 0; id < std::ssize(ranges); ++id) {
    const Vertex& v = graph[id];
    is_within[id] = is_flat[id] = !v.varies || v.kind == Vertex::Kind::symbol;
    if (is_flat[id] || !ranges[id].is_defined) continue;
    const ValueRange& a = ranges[v.a];
    const ValueRange& b = ranges[v.b];
    const auto is_any = [&](auto... operations) { return (v.is(operations) || ...); };
    const auto is_constant = [&](int operand) { return !graph[operand].varies && ranges[operand].is_bounded(); };
    const bool scales = v.is(multiply) && (is_constant(v.a) || is_constant(v.b));
    const bool are_flat = is_flat[v.a] && is_flat[v.b];
    const bool are_within = is_within[v.a] && is_within[v.b];
    is_flat[id] = (are_flat && (scales || is_any(add, subtract, negate, abs, sin, cos, tanh, atan, logcosh))) ||
                  (are_within && v.is(log));
    const bool has_floor = std::isfinite(a.low + (v.is(add) ? b.low : -b.high));
    is_within[id] = is_flat[id] || (are_flat && is_any(exp, cosh, sinh)) ||
                    (are_within && (scales || (v.is(multiply) && v.a == v.b) || (is_any(add, subtract) && has_floor) ||
                                    (v.is(sqrt) && a.low > 0)));
  }
  return is_within;
}

std::vector<double> lower_orders(const ExpressionGraph& graph, std::span<const ValueRange> ranges, Expression state) {
  std::vector<double> orders(ranges.size());
  orders[state.id] = 1;
  for (int id = state.id + 1; id < std::ssize(ranges); ++id) {
    const Vertex& v = graph[id];
    if (v.kind == Vertex::Kind::operation)
      orders[id] = lower_order(v.operation, orders[v.a], orders[v.b], ranges[v.a], ranges[v.b]);
  }
  return orders;
}

}  // namespace phleet::host
