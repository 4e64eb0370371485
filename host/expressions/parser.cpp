#include "host/expressions/parser.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <numbers>
#include <utility>

#include "host/graph/value.hpp"
#include "host/io/limits.hpp"
#include "host/io/text.hpp"

namespace phleet::host {
namespace {

using Term = tracing::Value;
using Terms = tracing::Values;

const std::map<std::string, Operation> functions{
    {"abs", Operation::abs},   {"atan", Operation::atan}, {"cos", Operation::cos},         {"cosh", Operation::cosh},
    {"exp", Operation::exp},   {"log", Operation::log},   {"logcosh", Operation::logcosh}, {"sin", Operation::sin},
    {"sinh", Operation::sinh}, {"sqrt", Operation::sqrt}, {"tan", Operation::tan},         {"tanh", Operation::tanh}};

// These came later, and so a problem's own names hide them.
struct Formula {
  std::size_t least = 0;  // arguments
  std::size_t most = 0;
  Term (*value)(const Terms& x) = nullptr;
};

// Those two operations give their second operand if either is no number. But neither side may hide that.
Term extreme(Operation operation, const Term& a, const Term& b) {
  if (!a.varies()) return apply(operation, a, b);
  return b.varies() ? 0.5 * apply(operation, a, b) + 0.5 * apply(operation, b, a) : apply(operation, b, a);
}

// A value from −1 on; or no number, if x is none.
Term if_number(const Term& x, const Term& value) { return max(value, min(-2, x)); }

Term cathetus(const Term& x) { return apply(Operation::sqrt, (1 - x) * (1 + x)); }

const std::map<std::string, Formula> formulas{
    {"acos", {1, 1, [](const Terms& x) { return apply(Operation::atan2, cathetus(x[0]), x[0]); }}},
    {"asin", {1, 1, [](const Terms& x) { return apply(Operation::atan2, x[0], cathetus(x[0])); }}},
    {"atan2", {2, 2, [](const Terms& x) { return apply(Operation::atan2, x[0], x[1]); }}},
    {"clamp",
     {3, 3, [](const Terms& x) { return extreme(Operation::minimum, x[2], extreme(Operation::maximum, x[1], x[0])); }}},
    {"floor", {1, 1, [](const Terms& x) { return apply(Operation::floor, x[0]); }}},
    {"hypot", {2, 3, [](const Terms& x) { return apply(Operation::norm, tracing::dot(x, x)); }}},
    {"max", {2, 2, [](const Terms& x) { return extreme(Operation::maximum, x[0], x[1]); }}},
    {"min", {2, 2, [](const Terms& x) { return extreme(Operation::minimum, x[0], x[1]); }}},
    {"sigmoid", {1, 1, [](const Terms& x) { return 1 / (1 + apply(Operation::exp, -x[0])); }}},
    {"sign", {1, 1, [](const Terms& x) { return if_number(x[0], apply(Operation::sign, x[0])); }}},
    {"softplus", {1, 1, [](const Terms& x) { return apply(Operation::softplus, x[0]); }}},
    {"step", {1, 1, [](const Terms& x) { return if_number(x[0], 1 - less(x[0], 0)); }}},
    {"wrap", {1, 1, [](const Terms& x) {
                constexpr double turn = 2 * std::numbers::pi;
                return x[0] - turn * apply(Operation::floor, x[0] / turn + 0.5);
              }}}};

// What people paste from papers, or bring from other languages.
const std::map<std::string_view, const char*> remedies{
    {"−", "Write -"},
    {"–", "Write -"},
    {"×", "Write *"},
    {"·", "Write *"},
    {"²", "Write ^2"},
    {"³", "Write ^3"},
    {"√", "Write sqrt( )"},
    {"|", "Write abs( )"},
    {"[", "Use round brackets"},
    {"{", "Use round brackets"},
    {"<", "Write a constraint a <= b as a / b, which must stay under 1; or a condition with step"},
    {">", "Write a constraint a >= b as 1 + (b - a) / size, which must stay under 1; or a condition with step"},
    {"=", "Write only the right-hand side"},
    {",", "Write a decimal point, or give the function fewer arguments"}};

const std::map<std::string, const char*> hints{{"ln", "Write log"},
                                               {"pow", "Write a^b"},
                                               {"time", "Write t"},
                                               {"heaviside", "Write step"},
                                               {"sat", "Write clamp(x, low, high)"},
                                               {"norm", "Write hypot"}};

bool is_figure(char c) { return c >= '0' && c <= '9'; }
bool continues_character(char c) { return (static_cast<unsigned char>(c) & 0xC0U) == 0x80U; }

// In bytes. A name has Latin and Greek letters, underscores, and after the first of those, digits.
std::size_t name_length(std::string_view text) {
  std::size_t length = 0;
  while (length < text.size()) {
    const char c = text[length];
    const bool is_greek =
        (c == '\xCE' || c == '\xCF') && length + 1 < text.size() && continues_character(text[length + 1]);
    const bool is_latin = (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
    if (!is_greek && !is_latin && c != '_' && (length == 0 || !is_figure(c))) break;
    length += is_greek ? 2 : 1;
  }
  return length;
}

// By recursive descent, with Python's precedence.
class Parser {
 public:
  Parser(std::string_view source, const Vocabulary& known, ExpressionGraph& target, int depth)
      : text(source), vocabulary(known), graph(target), nesting(depth) {}

  Expression whole() {
    if (text.size() > longest_expression)
      fail(longest_expression,
           fmt::format("is past the limit of {} characters. Move parts into `define`", longest_expression));
    const Expression result = sum();
    if (!rest().empty()) fail_after_operand();
    return result;
  }

 private:
  std::size_t column_of(std::size_t byte) const {
    return 1 + static_cast<std::size_t>(std::ranges::count_if(text.substr(0, byte), std::not_fn(continues_character)));
  }
  [[noreturn]] void fail(std::size_t byte, const std::string& what) const {
    throw ExpressionFault(column_of(byte), what);
  }

  // What is left, from the next thing that is not a blank.
  std::string_view rest() {
    at = std::min(text.find_first_not_of(" \t\r\n", at), text.size());
    return text.substr(at);
  }
  bool take(std::string_view token) {
    const bool found = rest().starts_with(token);
    at += found ? token.size() : 0;
    return found;
  }

  [[noreturn]] void fail_at_character() const {
    std::size_t end = at + 1;
    while (end < text.size() && continues_character(text[end])) ++end;
    const std::string_view character = text.substr(at, end - at);
    const auto remedy = remedies.find(character);
    fail(at, fmt::format(
                 "{} has no meaning here. {}",
                 static_cast<unsigned char>(text[at]) < ' ' ? "a control character" : fmt::format("'{}'", character),
                 remedy != remedies.end() ? remedy->second : "Use numbers, names, + - * / ^ and round brackets"));
  }

  [[noreturn]] void fail_after_operand() {
    const std::string_view next = rest();
    if (next[0] == ')') fail(at, "this bracket closes none. Remove it, or open one");
    if (next[0] == '(') fail(at, "an operator is missing before this. For a product, write *. A signal needs no (t)");
    if (is_figure(next[0]) || name_length(next) > 0)
      fail(at, "an operator is missing before this. For a product, write *");
    fail_at_character();
  }

  Expression sum() {
    Expression total = product();
    for (bool adds = false; (adds = take("+")) || take("-");) {
      const Expression term = product();
      total = graph.sum(total, adds ? term : -term);
    }
    return total;
  }

  Expression product() {
    Expression total = factor();
    for (bool multiplies = false; (multiplies = take("*")) || take("/");) {
      const Expression next = factor();
      total = multiplies ? graph.product(total, next) : graph.quotient(total, next);
    }
    return total;
  }

  // Every recursion passes through here.
  Expression factor() {
    if (++nesting > deepest_nesting) {
      fail(at, fmt::format("is nested past the limit of {} brackets, signs, powers and definitions. Write it flatter",
                           deepest_nesting));
    }
    Expression result;
    if (take("-")) {
      result = -factor();
    } else if (take("+")) {
      result = factor();
    } else {
      result = atom();
      if (take("^") || take("**")) result = graph.power(result, factor());
    }
    --nesting;
    return result;
  }

  Expression atom() {
    const std::string_view next = rest();
    if (next.starts_with('(')) return bracket();
    if (name_length(next) > 0) return name();
    if (next.empty() || next.find_first_of("*/^)") == 0)
      fail(at, "an operand is missing here. Add a number, a name or a bracket");
    if (!is_figure(next[0]) && next[0] != '.') fail_at_character();
    double value = 0;
    const auto [end, error] = std::from_chars(next.data(), next.data() + next.size(), value);
    if (error == std::errc::invalid_argument) fail_at_character();
    if (error != std::errc{} || value > limits::magnitude)
      fail(at,
           fmt::format("this number is out of range. Keep it within {}, by other units if need be", limits::magnitude));
    at += static_cast<std::size_t>(end - next.data());
    return graph.number(value);
  }

  Expression bracket() {
    const std::size_t opening = at++;
    const Expression inside = sum();
    if (rest().empty()) fail(opening, "this bracket is never closed. Add a )");
    if (!take(")")) fail_after_operand();
    return inside;
  }

  Expression call(const std::string& word, const Formula& formula, std::size_t first) {
    const std::size_t opening = at++;
    Terms arguments{{graph, sum()}};
    while (take(",")) arguments.emplace_back(graph, sum());
    if (rest().empty()) fail(opening, "this bracket is never closed. Add a )");
    if (!take(")")) fail_after_operand();
    if (arguments.size() < formula.least || arguments.size() > formula.most) {
      fail(first, fmt::format("'{}' has {} arguments here. Give it {}{}", word, arguments.size(), formula.least,
                              formula.most > formula.least ? fmt::format(" or {}", formula.most) : ""));
    }
    return formula.value(arguments).in(graph);
  }

  Expression name() {
    const std::size_t first = at;
    std::string word(text.substr(at, name_length(rest())));
    at += word.size();
    if (vocabulary.has_ends && (word == "first" || word == "second") && text.substr(at).starts_with('.')) {
      const std::size_t length = name_length(text.substr(at + 1));
      if (length == 0) fail(at, fmt::format("a name is missing after this dot. Write {}.NAME", word));
      word += text.substr(std::exchange(at, at + 1 + length), 1 + length);
      return vocabulary.look_up(word, column_of(first), nesting);
    }
    const bool is_called = rest().starts_with('(');
    if (const auto function = functions.find(word); function != functions.end()) {
      if (!is_called) fail(first, fmt::format("'{0}' is a function. Write {0}( ) around its argument", word));
      return graph.function(function->second, bracket());
    }
    if (word == "pi") return graph.number(std::numbers::pi);
    if (std::ranges::count(vocabulary.names, word) > 0) return vocabulary.look_up(word, column_of(first), nesting);
    if (const auto formula = formulas.find(word); formula != formulas.end()) {
      if (!is_called) fail(first, fmt::format("'{0}' is a function. Write {0}( ) around its arguments", word));
      return call(word, formula->second, first);
    }
    if (const auto hint = hints.find(word); hint != hints.end())
      fail(first, fmt::format("there is no '{}'. {}", word, hint->second));
    std::vector<std::string> known = is_called ? std::vector<std::string>{} : vocabulary.names;
    if (!is_called) known.emplace_back("pi");
    if (is_called) {
      for (const auto& entry : functions) known.push_back(entry.first);
      for (const auto& entry : formulas) known.push_back(entry.first);
    }
    fail(first, fmt::format("there is no {} '{}'.{}{}", is_called ? "function" : "state, parameter or definition",
                            word.substr(0, 80), suggest(word, known),
                            vocabulary.has_ends && !is_called ? " (an end's state is first.NAME or second.NAME)" : ""));
  }

  std::string_view text;
  const Vocabulary& vocabulary;
  ExpressionGraph& graph;
  int nesting;
  std::size_t at = 0;
};

}  // namespace

Expression parse_expression(std::string_view text, const Vocabulary& vocabulary, ExpressionGraph& graph, int nesting) {
  return Parser(text, vocabulary, graph, nesting).whole();
}

std::string name_fault(const std::string& name) {
  if (name.empty() || name.size() > limits::name_bytes || name_length(name) < name.size()) {
    return fmt::format("is no name. Use up to {} Latin or Greek letters, digits and _, and begin with no digit",
                       limits::name_bytes);
  }
  if (functions.contains(name) || name == "pi" || name == "input")
    return fmt::format("'{}' has a meaning of its own. Choose another name", name);
  return name.ends_with("_target") ? "ends in _target, which stands for a state's target. Choose another name" : "";
}

}  // namespace phleet::host
