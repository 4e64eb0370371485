// From the text of an expression to a graph.
#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "host/graph/graph.hpp"

namespace phleet::host {

constexpr std::size_t longest_expression = 10'000;  // bytes
constexpr int deepest_nesting = 100;

// what() says what is wrong, and how to mend it.
struct ExpressionFault : std::runtime_error {
  ExpressionFault(std::size_t at, const std::string& what) : std::runtime_error(what), column(at) {}
  std::size_t column;  // in characters, from 1
};

// The names that an expression may use, beside the functions and pi.
struct Vocabulary {
  std::vector<std::string> names;
  // Gives the meaning of one of them. If it parses another expression for that, it hands on the nesting.
  std::function<Expression(const std::string& name, std::size_t column, int nesting)> look_up;
  bool has_ends = false;  // whether look_up also takes first.NAME and second.NAME, with any NAME
};

Expression parse_expression(std::string_view text, const Vocabulary& vocabulary, ExpressionGraph& graph,
                            int nesting = 0);

// Why this cannot be the name of a state, a parameter or a definition; else nothing.
std::string name_fault(const std::string& name);

}  // namespace phleet::host
