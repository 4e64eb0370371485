// A model's expressions as a C function. It is written from the graph, so none of the user's text is in it.
#include "host/export/c_function.hpp"
#include "host/export/c_text.hpp"
#include "host/export/export.hpp"
#include "host/expressions/plant_form.hpp"

namespace phleet::host {
namespace {

std::string c_constant(double value) {
  return std::isnan(value) ? "NAN" : std::isinf(value) ? "HUGE_VAL" : c_number(value);
}

}  // namespace

std::string equations_source(const PlantForm& form, const std::string& name) {
  const ExpressionGraph& graph = form.graph;
  Names symbols(graph.size(), "0");  // the example has no disturbance
  symbols[form.input_factor.id] = "1";
  for (std::size_t k = 0; k < form.parameters.size(); ++k) {
    symbols[form.parameters[k].id] = fmt::format("node->parameters[{}]", k);
    symbols[form.factors[k].id] = "1";
  }
  for (std::size_t r = 0; r < form.errors.size(); ++r) {
    symbols[form.targets[r].id] = fmt::format("node->target[{}]", r);
    symbols[form.errors[r].id] = fmt::format("x[{0}] - node->target[{0}]", r);
  }
  for (std::size_t c = 0; c < form.inputs.size(); ++c) symbols[form.inputs[c].id] = fmt::format("u[{}]", c);

  Expressions all;
  std::string stores;
  for (const auto& [array, results] :
       {std::pair{"gradient", &form.gradient}, {"y", &form.outputs}, {"rate", &form.rates}}) {
    for (std::size_t r = 0; r < results->size(); ++r) {
      all.push_back((*results)[r]);
      stores += fmt::format("  {}[{}] = {}v{};\n", array, r, all.back().is_negated ? "-" : "", all.back().id);
    }
  }
  std::string text = fmt::format(
      "\nstatic void {}(const world_node* node, const double* x, const double* u, double* gradient, double* y, double* "
      "rate) {{\n  (void)node, (void)x, (void)u, (void)y;\n",
      name);
  const std::vector<bool> needed = graph.needed_for(all);
  for (int id = 0; id < graph.size(); ++id) {
    if (!needed[id]) continue;
    const Vertex& vertex = graph[id];
    text += fmt::format(
        "  const double v{} = {};\n", id,
        vertex.kind == Vertex::Kind::number ? c_constant(vertex.number)
        : vertex.kind == Vertex::Kind::symbol
            ? symbols[id]
            : c_operation(vertex.operation, fmt::format("v{}", vertex.a), fmt::format("v{}", vertex.b), false));
  }
  return text + stores + "}\n";
}

}  // namespace phleet::host
