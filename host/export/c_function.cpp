#include "host/export/c_function.hpp"

#include "host/export/c_text.hpp"

namespace phleet::host {

std::string CFunction::operation_of(const Vertex& vertex) const {
  // A function's name is in brackets.
  constexpr std::array forms{"{0} + {1}",
                             "{0} - {1}",
                             "{0} * {1}",
                             "{0} / {1}",
                             "{0} < 0 ? NAN : [pow]({0}, {1})",
                             "{0} < {1} ? {0} : {1}",
                             "{0} > {1} ? {0} : {1}",
                             "{0} < {1}",
                             "[atan2]({0} + 0, {1} + 0)",  // which makes −0 a 0
                             "-{0}",
                             "({0} > 0) - ({0} < 0)",
                             "[fabs]({0})",
                             "[floor]({0})",
                             "[sqrt]({0})",
                             "[sqrt]({0})",
                             "[exp]({0})",
                             "[log]({0})",
                             "[sin]({0})",
                             "[cos]({0})",
                             "[tan]({0})",
                             "[atan]({0})",
                             "[sinh]({0})",
                             "[cosh]({0})",
                             "[tanh]({0})",
                             "[fabs]({0}) - [log1p]([fabs]([tanh]({0})))",
                             "({0} > 0 ? {0} : 0) + [log1p]([exp](-[fabs]({0})))"};
  static_assert(forms.size() == static_cast<std::size_t>(Operation::softplus) + 1);
  std::string form = forms.at(static_cast<std::size_t>(vertex.operation));
  replace_all(form, "[", is_double ? "" : "MATH(");
  replace_all(form, "]", is_double ? "" : ")");
  if (vertex.is(Operation::less) || vertex.is(Operation::sign)) form = fmt::format("({})({})", type(), form);
  return fmt::format(fmt::runtime(form), name_of({vertex.a}), name_of({vertex.b}));
}

tracing::Value CFunction::value(std::string expression) {
  const Expression x = graph.symbol(true);
  symbols[x.id] = std::move(expression);
  return {graph, x};
}

tracing::Values CFunction::values(const std::string& array, int count) {
  tracing::Values all;
  for (int k = 0; k < count; ++k) all.push_back(value(fmt::format("{}[{}]", array, k)));
  return all;
}

tracing::LinearMap CFunction::matrix(std::string array, int rows, int columns) {
  matrices.push_back(std::move(array));
  return {graph, {static_cast<int>(matrices.size()) - 1, rows, columns}};
}

void CFunction::give(const std::string& array, const char* assignment, const tracing::Values& values) {
  for (std::size_t k = 0; k < values.size(); ++k) {
    results.push_back(values[k].in(graph));
    stores += fmt::format("  {}[{}] {} {};\n", array, k, assignment, name_of(results.back()));
  }
}

std::string CFunction::name_of(Expression x) const {
  const Vertex& vertex = graph[x.id];
  const std::string name = vertex.kind == Vertex::Kind::number ? fmt::format("({}){}", type(), c_number(vertex.number))
                           : vertex.kind == Vertex::Kind::symbol ? symbols.at(x.id)
                           : vertex.kind == Vertex::Kind::entry
                               ? fmt::format("p{}[{}]", graph.product_of(x.id).first, vertex.b)
                               : fmt::format("v{}", x.id);
  return x.is_negated ? "-" + name : name;
}

std::string CFunction::loop_of(const ExpressionGraph::Product& product) const {
  constexpr std::size_t per_line = 8;
  const std::size_t columns = product.input.size();
  std::string input;
  for (std::size_t c = 0; c < columns; ++c)
    input += (c == 0 ? "" : c % per_line == 0 ? ",\n    " : ", ") + name_of(product.input[c]);
  return fmt::format(
      R"(  const {6} x{0}[{1}] = {{{2}}};
  {6} p{0}[{3}] = {{0}};
  for (long r = 0; r < {3}; ++r) {{
    for (long c = 0; c < {1}; ++c) p{0}[r] += {4}[{5}] * x{0}[c];
  }}
)",
      product.first, columns, input, product.rows, matrices[product.matrix],
      product.is_transposed ? fmt::format("c * {} + r", product.rows) : fmt::format("r * {} + c", columns), type());
}

std::string CFunction::body() const {
  std::string text;
  int last_product = -1;
  const std::vector<bool> needed = graph.needed_for(results);
  for (int id = 0; id < graph.size(); ++id) {
    if (!needed[id]) continue;
    const Vertex& vertex = graph[id];
    if (vertex.kind == Vertex::Kind::entry && std::exchange(last_product, vertex.a) != vertex.a)
      text += loop_of(graph.product_of(id));
    if (vertex.kind == Vertex::Kind::operation)
      text += fmt::format("  const {} v{} = {};\n", type(), id, operation_of(vertex));
  }
  return text + stores;
}

}  // namespace phleet::host
