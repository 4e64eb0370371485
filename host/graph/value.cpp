#include "host/graph/value.hpp"

#include <algorithm>

#include "kernels/numerics/operations.hpp"

namespace phleet::host::tracing {

Value apply(Operation operation, const Value& a, const Value& b) {
  ExpressionGraph* const graph = a.graph != nullptr ? a.graph : b.graph;
  if (graph == nullptr) return kernels::apply(operation, a.number, b.number);
  const Expression first = a.in(*graph);
  return {*graph, graph->apply(operation, first, b.in(*graph))};
}

Values operator+(const Values& a, const Values& b) {
  Values sum = resized(a, static_cast<int>(std::max(a.size(), b.size())));
  for (std::size_t k = 0; k < b.size(); ++k) sum[k] += b[k];
  return sum;
}

Values operator-(const Values& a, const Values& b) { return a + -1 * b; }

Values operator*(const Value& factor, const Values& x) {
  Values scaled;
  for (const Value& entry : x) scaled.push_back(factor * entry);
  return scaled;
}

Value dot(std::span<const Value> a, std::span<const Value> b, Value start) {
  for (std::size_t k = 0; k < std::min(a.size(), b.size()); ++k) start += a[k] * b[k];
  return start;
}

Values plus_product(Values start, const ValueRows& matrix, const Values& x) {
  start.resize(std::max(start.size(), matrix.size()));
  for (std::size_t r = 0; r < matrix.size(); ++r) start[r] = dot(matrix[r], x, start[r]);
  return start;
}

ValueRows transposed(const ValueRows& matrix) {
  ValueRows columns(matrix.empty() ? 0 : matrix[0].size());
  for (const Values& row : matrix) {
    for (std::size_t c = 0; c < row.size(); ++c) columns[c].push_back(row[c]);
  }
  return columns;
}

ValueRows in_rows(const Values& entries, int columns) {
  ValueRows rows;
  for (int first = 0; first < std::ssize(entries); first += columns) rows.push_back(part_of(entries, first, columns));
  return rows;
}

Values joined(Values a, const Values& b) {
  a.insert(a.end(), b.begin(), b.end());
  return a;
}

Values part_of(const Values& x, int first, int count) { return {x.begin() + first, x.begin() + first + count}; }

Values resized(Values x, int size) {
  x.resize(size);
  return x;
}

Expressions expressions_of(const Values& values, ExpressionGraph& graph) {
  Expressions all;
  for (const Value& value : values) all.push_back(value.in(graph));
  return all;
}

Values values_of(const Expressions& expressions, ExpressionGraph& graph) {
  Values all;
  for (const Expression x : expressions) all.emplace_back(graph, x);
  return all;
}

Values gradient(ExpressionGraph& graph, const Value& of, const Values& symbols, bool flat_roots) {
  return values_of(graph.gradient(of.in(graph), expressions_of(symbols, graph), flat_roots), graph);
}

void Substitution::set(const Expressions& symbols, const Values& to) {
  for (std::size_t k = 0; k < std::min(symbols.size(), to.size()); ++k) {
    if (!symbols[k].is_zero()) set(symbols[k], to[k]);
  }
}

void Substitution::compute(int id) {
  if (is_done[id]) return;
  is_done[id] = true;
  const Vertex& vertex = graph[id];
  if (vertex.kind == Vertex::Kind::number) values[id] = vertex.number;
  if (vertex.kind == Vertex::Kind::operation) values[id] = apply(vertex.operation, values[vertex.a], values[vertex.b]);
}

void Substitution::run(int vertices) {
  for (int id = 0; id < vertices; ++id) compute(id);
}

Values Substitution::operator()(const Expressions& results) {
  if (!std::ranges::all_of(results, [&](Expression x) { return is_done[x.id]; })) {
    const std::vector<bool> needed = graph.needed_for(results, is_done);
    for (int id = 0; id < graph.size(); ++id) {
      if (needed[id]) compute(id);
    }
  }
  Values all;
  for (const Expression x : results) all.push_back(x.is_negated ? -values[x.id] : values[x.id]);
  return all;
}

}  // namespace phleet::host::tracing
