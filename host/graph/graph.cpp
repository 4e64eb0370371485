#include "host/graph/graph.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include "kernels/numerics/operations.hpp"

namespace phleet::host {
namespace {

Expression negated_if(bool negate, Expression x) { return negate ? -x : x; }

}  // namespace

Expression ExpressionGraph::add(const Vertex& vertex) {
  const std::uint64_t content = vertex.kind == Vertex::Kind::number
                                    ? std::bit_cast<std::uint64_t>(vertex.number)
                                    : std::uint64_t(vertex.a) << 32U | unsigned(vertex.b);
  const int sort = 256 * static_cast<int>(vertex.kind) + static_cast<int>(vertex.operation);
  const auto [entry, is_new] = ids.try_emplace({sort, content}, size());
  if (is_new && size() == limit) throw TooLarge();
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

// a + b, if that is (e + c) − (c + s) in three symbols. So the error from a target that moves is exact too.
std::optional<Expression> ExpressionGraph::cancelled_in_both(Expression a, Expression b) {
  const auto is_sum_of_symbols = [&](const Vertex& v) {
    return v.is(Operation::add) && vertices[v.a].kind == Vertex::Kind::symbol &&
           vertices[v.b].kind == Vertex::Kind::symbol;
  };
  const Vertex first = vertices[a.id];
  const Vertex second = vertices[b.id];
  if (a.is_negated == b.is_negated || !is_sum_of_symbols(first) || !is_sum_of_symbols(second)) return {};
  for (const auto& [common, rest] : {std::pair{first.a, first.b}, {first.b, first.a}}) {
    if (const std::optional<Expression> other = cancelled(b, {common, a.is_negated}))
      return sum({rest, a.is_negated}, *other);
  }
  return {};
}

Expression ExpressionGraph::sum(Expression a, Expression b) {
  if (a.id > b.id) std::swap(a, b);
  if (a.is_zero()) return b;
  if (a.id == b.id) return product(number(a == b ? 2 : 0), a);
  if (const std::optional<Expression> rest = cancelled(b, a)) return *rest;
  if (const std::optional<Expression> rest = cancelled_in_both(a, b)) return *rest;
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
  const bool is_odd = operation == sign || operation == sin || operation == tan || operation == atan ||
                      operation == sinh || operation == tanh;
  const int id = is_even || is_odd ? argument.id : vertex_of(argument);
  return negated_if(is_odd && argument.is_negated, combine(operation, id, id));
}

Expression ExpressionGraph::apply(Operation operation, Expression a, Expression b) {
  using enum Operation;
  if (operation == add || operation == subtract) return sum(a, operation == add ? b : -b);
  if (operation == multiply) return product(a, b);
  if (operation == divide) return quotient(a, b);
  if (operation == power) return this->power(a, b);
  if (operation == negate) return -a;
  if (operation > negate) return function(operation, a);
  const int first = vertex_of(a);
  return combine(operation, first, vertex_of(b));
}

Expression ExpressionGraph::dot(std::span<const Expression> a, std::span<const Expression> b) {
  Expression total;
  for (std::size_t k = 0; k < a.size(); ++k) total = sum(total, product(a[k], b[k]));
  return total;
}

Expressions ExpressionGraph::times(Product product) {
  Expressions entries(product.rows);
  if (std::ranges::all_of(product.input, &Expression::is_zero)) return entries;
  const auto same = std::ranges::find_if(products, [&](const Product& other) {
    return other.matrix == product.matrix && other.is_transposed == product.is_transposed &&
           other.input == product.input;
  });
  const auto number = static_cast<int>(same - products.begin());
  product.first = size();
  if (same == products.end()) products.push_back(product);
  for (int r = 0; r < product.rows; ++r) entries[r] = add({Vertex::Kind::entry, {}, number, r, 0, true});
  return entries;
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
    case minimum:
    case maximum: {
      // At a tie the first has the slope, which gives a limited input none.
      const Expression second_wins = operation == minimum ? apply(less, b, a) : apply(less, a, b);
      return {sum(one, -second_wins), second_wins};
    }
    case atan2: {
      const Expression squared = sum(product(a, a), product(b, b));
      const Expression inverse = quotient(one, sum(squared, sum(one, -function(sign, squared))));
      return {product(b, inverse), -product(a, inverse)};
    }
    case negate:
      return {-one, {}};
    case less:
    case sign:
    case floor:
      return {};
    case abs:
      return {function(sign, a), {}};
    case sqrt:
      return {flat_roots ? flattened(quotient(number(0.5), off_zero(result))) : quotient(number(0.5), result), {}};
    case norm:
      return {flattened(quotient(number(0.5), off_zero(result))), {}};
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
    case softplus:
      return {sum(number(0.5), product(number(0.5), function(tanh, product(number(0.5), a)))), {}};
    case logcosh:
      break;
  }
  return {function(tanh, a), {}};
}

std::optional<ExpressionGraph::Exponential> ExpressionGraph::as_exponential(int id) const {
  const Vertex& v = vertices[id];
  if (!v.varies) return {};
  if (v.is(Operation::exp)) return Exponential{v.a, 1, 0};
  if (v.is(Operation::power) && value_of({v.a}) > 0) return Exponential{v.b, std::log(*value_of({v.a})), 0};
  if (!v.is(Operation::multiply)) return {};
  const auto [factor, other] = vertices[v.a].varies ? std::pair{v.b, v.a} : std::pair{v.a, v.b};
  std::optional<Exponential> found = value_of({factor}) > 0 ? as_exponential(other) : std::nullopt;
  if (found) found->offset += std::log(*value_of({factor}));
  return found;
}

std::optional<ExpressionGraph::Slopes> ExpressionGraph::logarithmic_slopes(int id, int depth) {
  constexpr int deepest = 4;
  const Vertex v = vertices[id];
  if (!v.varies || depth > deepest) return {};
  if (const auto pure = as_exponential(id)) return Slopes{{pure->argument, number(pure->scale)}};
  if (v.is(Operation::cosh)) return Slopes{{v.a, function(Operation::tanh, {v.a})}};
  if (v.is(Operation::add)) {
    const auto [constant, other] = vertices[v.a].varies ? std::pair{v.b, v.a} : std::pair{v.a, v.b};
    const auto term = value_of({constant}) > 0 ? as_exponential(other) : std::nullopt;
    if (!term) return {};
    // The term's share of the sum, eᶻ / (1 + eᶻ), is itself written as a sigmoid.
    const Expression z =
        sum(product(number(term->scale), {term->argument}), number(term->offset - std::log(*value_of({constant}))));
    return Slopes{{term->argument, quotient(number(term->scale), sum(number(1), function(Operation::exp, -z)))}};
  }
  if (!v.is(Operation::multiply) && !v.is(Operation::sqrt)) return {};
  std::optional<Slopes> all = logarithmic_slopes(v.a, depth + 1);
  if (all && v.is(Operation::sqrt)) {
    for (auto& [argument, slope] : *all) slope = product(number(0.5), slope);
    return all;
  }
  const std::optional<Slopes> second = all ? logarithmic_slopes(v.b, depth + 1) : std::nullopt;
  if (!second) return {};
  all->insert(all->end(), second->begin(), second->end());
  return all;
}

std::vector<bool> ExpressionGraph::dependence_on(const Expressions& symbols, int end, bool on_matrices) const {
  std::vector<bool> depends(end);
  for (const Expression symbol : symbols) depends[symbol.id] = true;
  for (int id = 0; id < end; ++id) {
    const Vertex& vertex = vertices[id];
    if (vertex.kind == Vertex::Kind::operation) depends[id] = depends[vertex.a] || depends[vertex.b];
    if (vertex.kind != Vertex::Kind::entry) continue;
    const Product& product = products[vertex.a];
    depends[id] = vertex.b > 0 ? depends[id - 1]
                               : (on_matrices && product.is_trained) ||
                                     std::ranges::any_of(product.input, [&](Expression x) { return depends[x.id]; });
  }
  return depends;
}

// A sigmoid 1 / (1 + eˣ) is 0 for a large x, but the chain rule would make its slope 0 · ∞. So what divides by an
// exponential, or takes its logarithm, goes by the slopes of that logarithm, which never meet the value itself.
Expressions ExpressionGraph::gradient(Expression of, const Expressions& symbols, bool flat_roots,
                                      std::vector<OuterProduct>* outer_products) {
  const int end = size();
  const std::vector<bool> depends = dependence_on(symbols, end, outer_products != nullptr);
  Expressions bars(end);
  const auto add_to = [&](int id, Expression bar, Expression slope) {
    if (depends[id]) bars[id] = sum(bars[id], product(bar, slope));
  };
  // With y = M x:  x̄ = Mᵀ ȳ, and M̄ = ȳ xᵀ.
  const auto go_through = [&](const Product p) {  // NOLINT(performance-unnecessary-value-param): the list may grow
    const Expressions bar(bars.begin() + p.first, bars.begin() + p.first + p.rows);
    if (std::ranges::all_of(bar, &Expression::is_zero)) return;
    if (outer_products != nullptr && p.is_trained)
      outer_products->push_back({p.matrix, p.is_transposed ? p.input : bar, p.is_transposed ? bar : p.input});
    const Expressions back = times({p.matrix, !p.is_transposed, p.is_trained, static_cast<int>(p.input.size()), bar});
    for (std::size_t k = 0; k < back.size(); ++k)
      add_to(p.input[k].id, back[k], number(p.input[k].is_negated ? -1 : 1));
  };
  bars[of.id] = number(of.is_negated ? -1 : 1);
  for (int id = of.id; id > 0; --id) {
    const Vertex v = vertices[id];
    if (v.kind == Vertex::Kind::entry && v.b == 0 && depends[id]) go_through(products[v.a]);
    if (v.kind != Vertex::Kind::operation || !depends[id] || bars[id].is_zero()) continue;
    const bool is_log = v.is(Operation::log);
    const auto [of_a, of_b] = slopes(id, flat_roots);
    const std::optional<Slopes> past = is_log || v.is(Operation::divide) ? logarithmic_slopes(v.b) : std::nullopt;
    if (!past || !is_log) add_to(v.a, bars[id], of_a);
    if (!past) add_to(v.b, bars[id], of_b);
    for (const auto& [argument, slope] : past.value_or(Slopes{}))
      add_to(argument, is_log ? bars[id] : product(bars[id], -Expression{id}), slope);
  }
  Expressions results;
  for (const Expression symbol : symbols) results.push_back(bars[symbol.id]);
  return results;
}

std::vector<bool> ExpressionGraph::needed_for(const Expressions& results, const std::vector<bool>& known) const {
  std::vector<bool> needed(size());
  for (const Expression result : results) needed[result.id] = true;
  int last_product = -1;
  for (int id = size() - 1; id > 0; --id) {
    const Vertex& vertex = vertices[id];
    if (!needed[id] || (!known.empty() && known[id])) continue;
    if (vertex.kind == Vertex::Kind::operation) needed[vertex.a] = needed[vertex.b] = true;
    if (vertex.kind != Vertex::Kind::entry || std::exchange(last_product, vertex.a) == vertex.a) continue;
    for (const Expression x : products[vertex.a].input) needed[x.id] = true;
  }
  return needed;
}

double ExpressionGraph::value_from(int id, std::span<const double> values) const {
  const Vertex& vertex = vertices[id];
  if (vertex.kind == Vertex::Kind::number) return vertex.number;
  return kernels::apply(vertex.operation, values[vertex.a], values[vertex.b]);
}

void ExpressionGraph::evaluate(std::span<double> values) const {
  for (int id = 0; id < std::ssize(values); ++id) {
    if (vertices[id].kind != Vertex::Kind::symbol) values[id] = value_from(id, values);
  }
}

}  // namespace phleet::host
