// The connections between nodes: what flows along them, what they cost, and their constraints.
//
// Each node sends what connections read of it, by name. Both ends then compute a connection's expressions.
#pragma once

#include "host/blocks/model.hpp"
#include "host/blocks/objective.hpp"
#include "host/expressions/connection_form.hpp"

namespace phleet::host::tracing {

class ConnectionBlock {
 public:
  explicit ConnectionBlock(const Problem& source);

  // The node's `inflows`, as far as any model's outputs read them; those need no input.
  Values measured_inflows(ModelBlock& model) const { return inflows_for(of_outputs, model, {}); }
  Values inflows(ModelBlock& model, const Values& inputs) const { return inflows_for(of_dynamics, model, inputs); }
  void add_terms(ModelBlock& model, const ObjectiveBlock& objective) const;

 private:
  // What one exchange carries.
  struct Traffic {
    Names quantities;
    std::vector<std::size_t> uncertain;  // the shared ones. Their adjoints then go where the states' do
    Names inflows;                       // that it gives
  };

  void add_readings(Traffic& traffic, const ConnectionForm& form, const Expressions& results) const;
  Traffic traffic_for(bool outputs) const;
  static Values sent_by(ModelBlock& model, const Traffic& traffic, const Values& inputs);
  Values evaluate(const Traffic& traffic, int kind, int end, const EdgeTrace& edge, const Expressions& results) const;
  Values inflows_for(const Traffic& traffic, ModelBlock& model, const Values& inputs) const;

  const Problem& problem;
  Edges edges;                  // in two parts for each kind: as its first end, and as its second
  std::vector<double> numbers;  // for each connection, its index and its parameters
  int stride = 1;
  Traffic of_outputs;
  Traffic of_dynamics;
  Traffic of_objective;
};

}  // namespace phleet::host::tracing
