#include "host/expressions/graph.hpp"

#include <bit>

#include "kernels/numerics/operations.hpp"

namespace phleet::host {
namespace {

Expression negated_if(bool negate, Expression x) { return negate ? -x : x; }

}  // namespace

Expression ExpressionGraph::add(const Vertex& vertex) {
  const auto [entry, is_new] = ids.try_emplace(
      {vertex.kind, vertex.operation, vertex.a, vertex.b, std::bit_cast<std::uint64_t>(vertex.number)}, size());
  if (is_new && size() == most_vertices) throw TooLarge();
  if (is_new) vertices.push_back(vertex);
  return {entry->second};
}

Expression ExpressionGraph::number(double value) { return negated_if(value < 0, add({.number = std::abs(value)})); }

Expression ExpressionGraph::symbol(bool varies) {
  return add({.kind = Vertex::Kind::symbol, .a = size(), .varies = varies});
}

std::optional<double> ExpressionGraph::value_of(Expression x) const {
  const Vertex& vertex = vertices[x.id];
  if (vertex.is(Operation::negate)) return value_of({vertex.a, !x.is_negated});
  if (vertex.kind != Vertex::Kind::number) return {};
  return x.is_negated ? -vertex.number : vertex.number;
}

Expression ExpressionGraph::combine(Operation operation, int a, int b) {
  const std::optional<double> first = value_of({a});
  const std::optional<double> second = value_of({b});
  if (first && second) return number(kernels::apply(operation, *first, *second));
  return add({Vertex::Kind::operation, operation, a, b, 0, vertices[a].varies || vertices[b].varies});
}

int ExpressionGraph::vertex_of(Expression x) {
  if (!x.is_negated) return x.id;
  return add({Vertex::Kind::operation, Operation::negate, x.id, x.id, 0, vertices[x.id].varies}).id;
}

// a + b, if a is a sum with the term −b. A state is its error plus its target, so x − x_target is then exact.
std::optional<Expression> ExpressionGraph::cancelled(Expression a, Expression b) const {
  const Vertex& vertex = vertices[a.id];
  if (!vertex.is(Operation::add) || a.is_negated == b.is_negated || (vertex.a != b.id && vertex.b != b.id)) return {};
  return Expression{vertex.a == b.id ? vertex.b : vertex.a, a.is_negated};
}

Expression ExpressionGraph::sum(Expression a, Expression b) {
  if (a.id > b.id) std::swap(a, b);
  if (a.is_zero()) return b;
  if (a.id == b.id) return product(number(a == b ? 2 : 0), a);
  if (const std::optional<Expression> rest = cancelled(b, a)) return *rest;
  return negated_if(a.is_negated,
                    combine(a.is_negated == b.is_negated ? Operation::add : Operation::subtract, a.id, b.id));
}

Expression ExpressionGraph::product(Expression a, Expression b) {
  if (a.is_zero() || b.is_zero()) return {};
  const bool negate = a.is_negated != b.is_negated;
  if (value_of({a.id}) == 1) return {b.id, negate};
  if (value_of({b.id}) == 1) return {a.id, negate};
  if (vertices[a.id].varies) std::swap(a, b);
  // Factors that do not vary are gathered, and so multiplied only once in a run.
  const Vertex inner = vertices[b.id];
  if (!vertices[a.id].varies && inner.varies && inner.is(Operation::multiply) &&
      vertices[inner.a].varies != vertices[inner.b].varies) {
    const bool is_first = vertices[inner.b].varies;
    return negated_if(negate, product(product({a.id}, {is_first ? inner.a : inner.b}), {is_first ? inner.b : inner.a}));
  }
  return negated_if(negate, combine(Operation::multiply, std::min(a.id, b.id), std::max(a.id, b.id)));
}

Expression ExpressionGraph::quotient(Expression a, Expression b) {
  if (a.is_zero() && !b.is_zero()) return {};
  if (value_of({b.id}) == 1) return negated_if(b.is_negated, a);
  if (vertices[a.id].varies && !vertices[b.id].varies) return product(a, quotient(number(1), b));
  return negated_if(a.is_negated != b.is_negated, combine(Operation::divide, a.id, b.id));
}

Expression ExpressionGraph::power(Expression base, Expression exponent) {
  const std::optional<double> known = value_of(exponent);
  if (known == 0.5) return function(Operation::sqrt, base);
  if (!known || *known != std::trunc(*known) || std::abs(*known) > 0x1p53)
    return combine(Operation::power, vertex_of(base), vertex_of(exponent));
  Expression result = number(1);
  for (auto left = static_cast<std::uint64_t>(std::abs(*known)); left > 0; left /= 2) {
    if (left % 2 == 1) result = product(result, base);
    if (left > 1) base = product(base, base);
  }
  return *known < 0 ? quotient(number(1), result) : result;
}

Expression ExpressionGraph::function(Operation operation, Expression argument) {
  using enum Operation;
  const bool is_even = operation == abs || operation == cos || operation == cosh || operation == logcosh;
  const bool is_odd = !is_even && operation != sqrt && operation != exp && operation != log;
  const int id = is_even || is_odd ? argument.id : vertex_of(argument);
  return negated_if(is_odd && argument.is_negated, combine(operation, id, id));
}

Expression ExpressionGraph::dot(std::span<const Expression> a, std::span<const Expression> b) {
  Expression total;
  for (std::size_t k = 0; k < a.size(); ++k) total = sum(total, product(a[k], b[k]));
  return total;
}

std::pair<Expression, Expression> ExpressionGraph::slopes(int id, bool flat_roots) {
  const Operation operation = vertices[id].operation;
  const Expression a{vertices[id].a};
  const Expression b{vertices[id].b};
  const Expression result{id};
  const Expression one = number(1);
  using enum Operation;
  // For a ≥ 0: x, or x + 1 where a is 0; and the slope, or 0 there.
  const auto off_zero = [&](Expression x) { return sum(x, sum(one, -function(sign, a))); };
  const auto flattened = [&](Expression slope) { return product(function(sign, a), slope); };
  switch (operation) {
    case add:
      return {one, one};
    case subtract:
      return {one, -one};
    case multiply:
      return {b, a};
    case divide:
      return {quotient(one, b), -product(result, quotient(one, b))};
    case power:
      // 0^b does not change with b, so the logarithm is taken of 1 there.
      return {product(b, flat_roots ? flattened(this->power(off_zero(a), sum(b, -one))) : this->power(a, sum(b, -one))),
              product(result, function(log, off_zero(a)))};
    case negate:
      return {-one, {}};
    case sign:
      return {};
    case abs:
      return {function(sign, a), {}};
    case sqrt:
      return {flat_roots ? flattened(quotient(number(0.5), off_zero(result))) : quotient(number(0.5), result), {}};
    case exp:
      return {result, {}};
    case log:
      return {quotient(one, a), {}};
    case sin:
      return {function(cos, a), {}};
    case cos:
      return {-function(sin, a), {}};
    case tan:
      return {sum(one, product(result, result)), {}};
    case atan:
      return {quotient(one, sum(one, product(a, a))), {}};
    case sinh:
      return {function(cosh, a), {}};
    case cosh:
      return {function(sinh, a), {}};
    case tanh:
      return {sum(one, -product(result, result)), {}};
    case logcosh:
      break;
  }
  return {function(tanh, a), {}};
}

std::vector<bool> ExpressionGraph::exponentials() const {
  std::vector<bool> found(size());
  for (int id = 0; id < size(); ++id) {
    const Vertex& v = vertices[id];
    const auto is_factor = [&](int operand) { return found[operand] || !vertices[operand].varies; };
    found[id] = v.varies && (v.is(Operation::exp) || v.is(Operation::cosh) ||
                             (v.is(Operation::multiply) && is_factor(v.a) && is_factor(v.b)) ||
                             (v.is(Operation::add) && found[v.a] != found[v.b]));
  }
  return found;
}

std::pair<Expression, Expression> ExpressionGraph::logarithmic_slopes(int id, const std::vector<bool>& is_exponential) {
  const Vertex v = vertices[id];
  const Expression one = number(1);
  if (v.is(Operation::cosh)) return {function(Operation::tanh, {v.a}), {}};
  if (!v.is(Operation::add)) return {one, v.is(Operation::exp) ? Expression{} : one};
  // The exponential term's share of the sum is found from the other's, and so is never ∞ / ∞.
  const Expression share = sum(one, -quotient({is_exponential[v.a] ? v.b : v.a}, {id}));
  return is_exponential[v.a] ? std::pair{share, Expression{}} : std::pair{Expression{}, share};
}

// A sigmoid 1 / (1 + eˣ) is 0 for a large x, but the chain rule would make its slope 0 · ∞. So what divides by an
// exponential, or takes its logarithm, hands it the adjoint of that logarithm, which never meets the value itself.
Expressions ExpressionGraph::gradient(Expression of, const Expressions& symbols, bool flat_roots) {
  const int end = size();
  std::vector<bool> depends(end);
  for (const Expression symbol : symbols) depends[symbol.id] = true;
  for (int id = 0; id < end; ++id) {
    if (vertices[id].kind == Vertex::Kind::operation) depends[id] = depends[vertices[id].a] || depends[vertices[id].b];
  }
  const std::vector<bool> is_exponential = exponentials();
  Expressions bars(end);
  Expressions logarithm_bars(end);
  const auto add_to = [&](Expressions& all, int id, Expression bar, Expression slope) {
    if (depends[id]) all[id] = sum(all[id], product(bar, slope));
  };
  const auto add_to_logarithm = [&](int id, Expression bar, Expression slope) {
    // A parameter is a product with its factor, and may be 0.
    if (is_exponential[id] || vertices[id].is(Operation::multiply)) return add_to(logarithm_bars, id, bar, slope);
    if (depends[id]) add_to(bars, id, bar, quotient(slope, {id}));
  };
  bars[of.id] = number(of.is_negated ? -1 : 1);
  for (int id = of.id; id > 0; --id) {
    const Vertex v = vertices[id];
    if (v.kind != Vertex::Kind::operation || !depends[id]) continue;
    if (const Expression bar = logarithm_bars[id]; !bar.is_zero()) {
      const auto [of_a, of_b] = logarithmic_slopes(id, is_exponential);
      for (const auto& [operand, slope] : {std::pair{v.a, of_a}, {v.b, of_b}}) {
        if (v.is(Operation::exp) || v.is(Operation::cosh)) {
          add_to(bars, operand, bar, slope);
        } else if (slope.is_zero()) {
          add_to(bars, operand, bar, quotient(number(1), {id}));
        } else {
          add_to_logarithm(operand, bar, slope);
        }
      }
    }
    if (bars[id].is_zero()) continue;
    if (v.is(Operation::log) && is_exponential[v.a]) {
      add_to_logarithm(v.a, bars[id], number(1));
      continue;
    }
    const auto [of_a, of_b] = slopes(id, flat_roots);
    add_to(bars, v.a, bars[id], of_a);
    if (v.is(Operation::divide) && is_exponential[v.b]) {
      add_to_logarithm(v.b, bars[id], -Expression{id});
    } else {
      add_to(bars, v.b, bars[id], of_b);
    }
  }
  Expressions results;
  for (const Expression symbol : symbols) results.push_back(bars[symbol.id]);
  return results;
}

std::vector<bool> ExpressionGraph::needed_for(const Expressions& results, const std::vector<bool>& known) const {
  std::vector<bool> needed(size());
  for (const Expression result : results) needed[result.id] = true;
  for (int id = size() - 1; id > 0; --id) {
    const Vertex& vertex = vertices[id];
    if (needed[id] && vertex.kind == Vertex::Kind::operation && (known.empty() || !known[id]))
      needed[vertex.a] = needed[vertex.b] = true;
  }
  return needed;
}

void ExpressionGraph::evaluate(std::span<double> values) const {
  for (std::size_t id = 0; id < values.size(); ++id) {
    const Vertex& vertex = vertices[id];
    if (vertex.kind == Vertex::Kind::number) values[id] = vertex.number;
    if (vertex.kind == Vertex::Kind::operation)
      values[id] = kernels::apply(vertex.operation, values[vertex.a], values[vertex.b]);
  }
}

}  // namespace phleet::host
