// Traces values as a block does, and prints them as the body of a C99 function. None of the user's text is in it.
#pragma once

#include <map>

#include "host/graph/linear_map.hpp"
#include "host/problem/words.hpp"

namespace phleet::host {

class CFunction {
 public:
  // `either` is that of a phleet_real, for which functions are called through the macro MATH.
  enum class Precision : std::uint8_t { either, f64 };
  explicit CFunction(Precision precision = Precision::either) : is_double(precision == Precision::f64) {}

  // What these C expressions give: a number, the entries of an array, or a row-major matrix.
  tracing::Value value(std::string expression);
  tracing::Values values(const std::string& array, int count);
  tracing::LinearMap matrix(std::string array, int rows, int columns);

  // Prints array[k] = values[k], or another assignment such as "+=", after all is computed.
  void give(const std::string& array, const char* assignment, const tracing::Values& values);
  std::string body() const;

  ExpressionGraph graph{ExpressionGraph::most_traced_vertices};

 private:
  const char* type() const { return is_double ? "double" : "phleet_real"; }
  std::string name_of(Expression x) const;
  std::string operation_of(const Vertex& vertex) const;
  std::string loop_of(const ExpressionGraph::Product& product) const;

  bool is_double;
  std::map<int, std::string> symbols;
  Names matrices;
  Expressions results;
  std::string stores;
};

}  // namespace phleet::host
