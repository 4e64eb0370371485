// Traces values as a block does, and prints them as the body of a C99 function. None of the user's text is in it.
#pragma once

#include <map>

#include "host/graph/linear_map.hpp"
#include "host/problem/words.hpp"

namespace phleet::host {

// With `in_either_precision`, it gives a phleet_real, and calls functions through the macro MATH.
std::string c_operation(Operation operation, const std::string& a, const std::string& b, bool in_either_precision);

class CFunction {
 public:
  // What these C expressions give: a number, the entries of an array, or a row-major matrix.
  tracing::Value value(std::string expression);
  tracing::Values values(const std::string& array, int count);
  tracing::LinearMap matrix(std::string array, int rows, int columns);

  // Prints array[k] = values[k], or another assignment such as "+=", after all is computed.
  void give(const std::string& array, const char* assignment, const tracing::Values& values);
  std::string body() const;

  ExpressionGraph graph{ExpressionGraph::most_traced_vertices};

 private:
  std::string name_of(Expression x) const;
  std::string loop_of(const ExpressionGraph::Product& product) const;

  std::map<int, std::string> symbols;
  Names matrices;
  Expressions results;
  std::string stores;
};

}  // namespace phleet::host
