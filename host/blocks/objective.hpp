// What a node costs, and how much of its bounds it takes.
#pragma once

#include "host/blocks/model.hpp"

namespace phleet::host::tracing {

class ObjectiveBlock {
 public:
  explicit ObjectiveBlock(const Problem& problem);

  // Those that depend on its state.
  void add_terms(ModelBlock& model) const;
  // Adds the loss term `bounds` for the shares.
  void penalise(NodeTrace& node, Terms& terms) const;
  // ‖a‖² and 0; or 0 and the model's own expression.
  static Values efforts(ModelBlock& model, const Values& input);

 private:
  std::vector<double> bounds;  // the weight and `from`, or nothing
};

}  // namespace phleet::host::tracing
