#include "host/expressions/plant_form.hpp"

#include <algorithm>

namespace phleet::host {
namespace {

Expressions symbols(ExpressionGraph& graph, std::size_t count, bool varies) {
  Expressions all(count);
  std::ranges::generate(all, [&] { return graph.symbol(varies); });
  return all;
}

Expressions column_of(const ExpressionRows& rows, std::size_t c) {
  Expressions column;
  for (const Expressions& row : rows) column.push_back(row[c]);
  return column;
}

}  // namespace

PlantForm::PlantForm(int n, std::vector<std::string> names)
    : parameter_names(std::move(names)),
      parameters(symbols(graph, parameter_names.size(), false)),
      factors(symbols(graph, parameter_names.size(), false)),
      input_factor(graph.symbol(false)),
      targets(symbols(graph, n, false)),
      errors(symbols(graph, n, true)) {}

void PlantForm::derive() {
  const std::size_t n = errors.size();
  gradient = graph.gradient(energy, errors);
  written_vertices = graph.size();
  inputs = symbols(graph, ports.size(), true);
  disturbances = symbols(graph, disturbance_ports.size(), true);
  rate_adjoints = symbols(graph, n, true);
  output_adjoints = symbols(graph, ports.size(), true);
  gradient_adjoints = symbols(graph, n, true);

  for (const Expressions& row : ports) outputs.push_back(graph.dot(row, gradient));
  Expressions applied;
  for (const Expression input : inputs) applied.push_back(graph.product(input_factor, input));
  for (std::size_t r = 0; r < n; ++r) {
    Expressions structure;
    for (std::size_t c = 0; c < n; ++c) structure.push_back(graph.sum(interconnection[r][c], -dissipation[r][c]));
    const Expression own = graph.dot(structure, gradient);
    const Expression driven = graph.sum(own, graph.dot(column_of(ports, r), applied));
    rates.push_back(graph.sum(driven, graph.dot(column_of(disturbance_ports, r), disturbances)));
  }

  // Each row of a Jacobian is a derivative of this.
  Expression pairing = graph.dot(rate_adjoints, rates);
  pairing = graph.sum(pairing, graph.dot(output_adjoints, outputs));
  pairing = graph.sum(pairing, graph.dot(gradient_adjoints, gradient));
  error_adjoints = graph.gradient(pairing, errors, true);

  // The export prints vertices, which have no sign.
  for (const Expressions* all : {&gradient, &outputs, &rates}) {
    for (const Expression result : *all) graph.vertex_of(result);
  }
  graph.vertex_of(energy);
}

}  // namespace phleet::host
