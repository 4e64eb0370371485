// A model's expressions as a C function. It is written from the graph, so none of the user's text is in it.
#include "host/export/c_function.hpp"
#include "host/export/c_text.hpp"
#include "host/export/export.hpp"
#include "host/expressions/plant_form.hpp"

namespace phleet::host {

std::string equations_source(const PlantForm& form, const std::string& name) {
  CFunction function(CFunction::Precision::f64);
  tracing::Substitution plant(form.graph);  // what is not set is 0, as the example's disturbance is
  plant.set(form.input_factor, 1);
  for (std::size_t k = 0; k < form.parameters.size(); ++k) {
    plant.set(form.parameters[k], function.value(fmt::format("node->parameters[{}]", k)));
    plant.set(form.factors[k], 1);
  }
  for (std::size_t r = 0; r < form.errors.size(); ++r) {
    plant.set(form.targets[r], function.value(fmt::format("node->target[{}]", r)));
    plant.set(form.errors[r], function.value(fmt::format("(x[{0}] - node->target[{0}])", r)));
  }
  for (std::size_t c = 0; c < form.inputs.size(); ++c)
    plant.set(form.inputs[c], function.value(fmt::format("u[{}]", c)));
  plant.run(form.graph.size());

  for (const auto& [array, results] :
       {std::pair{"gradient", &form.gradient}, {"y", &form.outputs}, {"rate", &form.rates}}) {
    tracing::Values values;
    for (const Expression x : *results) values.push_back(plant(x));
    function.give(array, "=", values);
  }
  return fmt::format(
      "\nstatic void {}(const world_node* node, const double* x, const double* u, double* gradient, double* y, double* "
      "rate) {{\n  (void)node, (void)x, (void)u, (void)y;\n{}}}\n",
      name, function.body());
}

}  // namespace phleet::host
