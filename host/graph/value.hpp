// Symbolic numbers, vectors and matrices, so that an equation reads as it does on paper. Computing with them records
// the operations in a graph.
#pragma once

#include <span>
#include <vector>

#include "host/graph/graph.hpp"

namespace phleet::host::tracing {

// An expression in a graph, which must outlive it; or a plain number, which joins any graph.
class Value {
 public:
  Value(double constant = 0) : number(constant) {}  // NOLINT(google-explicit-constructor): as in 2 * x
  Value(ExpressionGraph& owner, Expression x) : graph(&owner), expression(x) {}

  Expression in(ExpressionGraph& owner) const { return graph != nullptr ? expression : owner.number(number); }

  bool varies() const { return graph != nullptr && (*graph)[expression.id].varies; }
  friend Value apply(Operation operation, const Value& a, const Value& b);

 private:
  ExpressionGraph* graph = nullptr;
  Expression expression;
  double number = 0;
};

using Values = std::vector<Value>;
using ValueRows = std::vector<Values>;

// An operation of one operand ignores `b`.
Value apply(Operation operation, const Value& a, const Value& b = 0);

inline Value operator+(const Value& a, const Value& b) { return apply(Operation::add, a, b); }
inline Value operator-(const Value& a, const Value& b) { return apply(Operation::subtract, a, b); }
inline Value operator*(const Value& a, const Value& b) { return apply(Operation::multiply, a, b); }
inline Value operator/(const Value& a, const Value& b) { return apply(Operation::divide, a, b); }
inline Value operator-(const Value& a) { return apply(Operation::negate, a); }
inline void operator+=(Value& a, const Value& b) { a = a + b; }
inline Value min(const Value& a, const Value& b) { return apply(Operation::minimum, a, b); }
inline Value max(const Value& a, const Value& b) { return apply(Operation::maximum, a, b); }
// 1 if a < b, and else 0.
inline Value less(const Value& a, const Value& b) { return apply(Operation::less, a, b); }

// Where two lengths differ, the shorter vector goes on with zeros.
Values operator+(const Values& a, const Values& b);
Values operator-(const Values& a, const Values& b);
Values operator*(const Value& factor, const Values& x);
Value dot(std::span<const Value> a, std::span<const Value> b, Value start = 0);
// start + matrix · x, as one chain of products for each row.
Values plus_product(Values start, const ValueRows& matrix, const Values& x);
inline Values operator*(const ValueRows& matrix, const Values& x) { return plus_product({}, matrix, x); }

ValueRows transposed(const ValueRows& matrix);
ValueRows in_rows(const Values& entries, int columns);
Values joined(Values a, const Values& b);
Values part_of(const Values& x, int first, int count);
// Cut, or filled up with zeros.
Values resized(Values x, int size);

Expressions expressions_of(const Values& values, ExpressionGraph& graph);
Values values_of(const Expressions& expressions, ExpressionGraph& graph);

// The derivatives of `of` in these symbols of the graph. See ExpressionGraph::gradient().
Values gradient(ExpressionGraph& graph, const Value& of, const Values& symbols, bool flat_roots = false);

// Another graph's expressions, with values in place of its symbols.
class Substitution {
 public:
  explicit Substitution(const ExpressionGraph& source) : graph(source), values(source.size()), is_done(source.size()) {}

  void set(Expression symbol, const Value& value) { values[symbol.id] = value; }
  void set(const Expressions& symbols, const Values& to);
  // Computes the first so many vertices. Their symbols must be set.
  void run(int vertices);
  // Computes what these need beside. A symbol that is not set by then is 0.
  Values operator()(const Expressions& results);
  Value operator()(Expression x) { return (*this)(Expressions{x})[0]; }

 private:
  void compute(int id);

  const ExpressionGraph& graph;
  Values values;
  std::vector<bool> is_done;
};

}  // namespace phleet::host::tracing
