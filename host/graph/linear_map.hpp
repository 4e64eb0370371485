// A matrix: either its entries, or a large one that stays where it lies, and whose products stay loops.
#pragma once

#include "host/graph/value.hpp"

namespace phleet::host::tracing {

class LinearMap {
 public:
  // The graph's user knows it by its number.
  struct Stored {
    int number = 0;
    int rows = 0;
    int columns = 0;
    bool is_trained = false;
  };

  LinearMap(ValueRows rows = {}) : entries(std::move(rows)) {}  // NOLINT(google-explicit-constructor)
  LinearMap(ExpressionGraph& owner, Stored matrix) : graph(&owner), stored(matrix) {}

  // start + this · x
  Values operator()(const Values& x, Values start = {}) const {
    if (graph == nullptr) return plus_product(std::move(start), entries, x);
    const Expressions input = expressions_of(resized(x, is_transposed ? stored.rows : stored.columns), *graph);
    const int rows = is_transposed ? stored.columns : stored.rows;
    return start + values_of(graph->times({stored.number, is_transposed, stored.is_trained, rows, input}), *graph);
  }

  LinearMap transposed() const {
    LinearMap other = *this;
    other.entries = tracing::transposed(entries);
    other.is_transposed = !is_transposed;
    return other;
  }

 private:
  ValueRows entries;
  ExpressionGraph* graph = nullptr;
  Stored stored;
  bool is_transposed = false;
};

}  // namespace phleet::host::tracing
