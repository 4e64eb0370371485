// The equations of a model that is given by expressions, and all that is derived from them.
#pragma once

#include <string>

#include "host/graph/graph.hpp"

namespace phleet::host {

using ExpressionRows = std::vector<Expressions>;

// Nodes that differ only in their parameters' values share one.
struct PlantForm {
  // Makes the symbols that the model is written in.
  PlantForm(int n, std::vector<std::string> names);
  Expression state(int r) { return graph.sum(errors[r], targets[r]); }
  Expression parameter(std::size_t k) { return graph.product(parameters[k], factors[k]); }
  // Fills in the rest, once the model is written.
  void derive();

  ExpressionGraph graph;
  std::vector<std::string> parameter_names;
  Expressions parameters;  // their nominal values
  Expressions factors;
  Expression input_factor;
  Expressions targets;
  Expressions errors;

  Expression energy;
  ExpressionRows interconnection;
  ExpressionRows dissipation;
  ExpressionRows ports;
  ExpressionRows disturbance_ports;

  Expressions gradient;
  int written_vertices = 0;  // those that suffice for all of the above

  // Symbols. With the adjoints, the host picks a row of a Jacobian.
  Expressions inputs;
  Expressions disturbances;
  Expressions rate_adjoints;
  Expressions output_adjoints;
  Expressions gradient_adjoints;

  Expressions outputs;
  Expressions rates;  // without the couplings
  Expressions error_adjoints;
};

}  // namespace phleet::host
