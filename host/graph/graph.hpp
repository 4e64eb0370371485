// Expressions as a graph in which each distinct one stands once, after its operands.
#pragma once

#include <map>
#include <optional>
#include <span>
#include <stdexcept>
#include <tuple>
#include <unordered_map>
#include <vector>

#include "kernels/abi/operation.hpp"

namespace phleet::host {

using kernels::Operation;

// A vertex of a graph, or its negative. With the sign kept out of the graph, −(ab) and (−a)b are one expression.
struct Expression {
  int id = 0;  // vertex 0 is the number 0
  bool is_negated = false;

  Expression operator-() const { return {id, id != 0 && !is_negated}; }
  bool is_zero() const { return id == 0; }
  bool operator==(const Expression&) const = default;
};
using Expressions = std::vector<Expression>;

struct Vertex {
  // An `entry` is one of a product with a large matrix: a is the product's number, and b the row.
  enum class Kind : std::uint8_t { number, symbol, operation, entry };

  Kind kind{};
  Operation operation{};
  int a = 0;
  int b = 0;  // the same as a, if it has one operand
  double number = 0;
  bool varies = false;  // within a run

  bool is(Operation which) const { return kind == Kind::operation && operation == which; }
};

class ExpressionGraph {
 public:
  // Of what a user writes for one model, and of a node's whole equations.
  static constexpr int most_vertices = 200'000;
  static constexpr int most_traced_vertices = 20'000'000;
  struct TooLarge : std::length_error {
    TooLarge() : std::length_error("too many operations") {}
  };

  // M x or Mᵀ x, for a matrix that only the graph's user knows.
  struct Product {
    int matrix = 0;
    bool is_transposed = false;
    bool is_trained = false;
    int rows = 0;  // of the result
    Expressions input;
    int first = 0;  // the vertex of its first entry
  };
  // A part of the derivative in such a matrix: left rightᵀ.
  struct OuterProduct {
    int matrix = 0;
    Expressions left;
    Expressions right;
  };

  explicit ExpressionGraph(int most = most_vertices) : limit(most) { number(0); }

  Expression number(double value);
  Expression symbol(bool varies);
  Expression sum(Expression a, Expression b);
  Expression product(Expression a, Expression b);
  Expression quotient(Expression a, Expression b);
  Expression power(Expression base, Expression exponent);
  Expression function(Operation operation, Expression argument);
  // Any of those. An operation of one operand ignores `b`.
  Expression apply(Operation operation, Expression a, Expression b);
  Expression dot(std::span<const Expression> a, std::span<const Expression> b);
  Expressions times(Product product);
  // The derivatives of `of` in these symbols, by the chain rule in reverse.
  // With `flat_roots`, a root or a power of 0 has the slope 0, as abs has: |v| v is smooth there, though |v| is not.
  // `outer_products` gets those in the trained matrices.
  Expressions gradient(Expression of, const Expressions& symbols, bool flat_roots = false,
                       std::vector<OuterProduct>* outer_products = nullptr);

  // A vertex that has this value, sign and all.
  int vertex_of(Expression x);
  const Vertex& operator[](int id) const { return vertices[id]; }
  const Product& product_of(int entry) const { return products[vertices[entry].a]; }
  int size() const { return static_cast<int>(vertices.size()); }
  std::optional<double> value_of(Expression x) const;
  // For each vertex, whether any of these is computed from it, or is it. What is `known` is not looked into.
  std::vector<bool> needed_for(const Expressions& results, const std::vector<bool>& known = {}) const;

  // Computes the first values.size() vertices, from the values that the symbols have there.
  void evaluate(std::span<double> values) const;
  // That of a number, or of an operation on those values.
  double value_from(int id, std::span<const double> values) const;

 private:
  Expression add(const Vertex& vertex);
  Expression combine(Operation operation, int a, int b);
  std::optional<Expression> cancelled(Expression a, Expression b) const;
  std::optional<Expression> cancelled_in_both(Expression a, Expression b);
  // The derivatives of an operation in its two operands.
  std::pair<Expression, Expression> slopes(int id, bool flat_roots);
  // exp(scale · argument + offset), as 2 eˣ and 10ˣ are too.
  struct Exponential {
    int argument;
    double scale;
    double offset;
  };
  std::optional<Exponential> as_exponential(int id) const;
  // For a positive value that may overflow where its inverse and its logarithm do not, such as 1 + eˣ: vertices, and
  // the derivative of its logarithm in each. Nothing for any other.
  using Slopes = std::vector<std::pair<int, Expression>>;
  std::optional<Slopes> logarithmic_slopes(int id, int depth = 0);

  // For each of the first so many vertices, whether it is computed from these symbols; or from a trained matrix.
  std::vector<bool> dependence_on(const Expressions& symbols, int end, bool on_matrices) const;

  using Key = std::pair<int, std::uint64_t>;  // the kind and the operation; and the operands, or the number's bits
  struct Hash {
    std::size_t operator()(const Key& key) const {
      return (key.second ^ key.second >> 29U) * 0x9E3779B97F4A7C15 + key.first;
    }
  };

  int limit;
  std::vector<Vertex> vertices;
  std::unordered_map<Key, int, Hash> ids;
  std::vector<Product> products;
};

inline double value_in(std::span<const double> values, Expression x) {
  return x.is_negated ? -values[x.id] : values[x.id];
}

}  // namespace phleet::host
