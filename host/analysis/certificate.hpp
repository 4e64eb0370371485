// Which premises of the paper's stability theorem hold for a problem and its weights.
#pragma once

#include <cmath>

#include "host/weights/weights.hpp"

namespace phleet::host {

struct Condition {
  std::string name;
  bool holds = false;  // false also where it could not be shown; `detail` says which
  std::string detail;
  double margin = NAN;  // the figure that `detail` gives
};

struct Certificate {
  bool guaranteed = false;
  std::vector<Condition> conditions;
  std::string statement;  // what follows, and what does not
};

Certificate certify(const Problem& problem, const Weights& weights);

// Whether the energies grow without bound in every direction; the controller's with its last slice.
Condition plant_energy_condition(const Problem& problem);
Condition controller_energy_condition(const Problem& problem, const Weights& weights);

// Calls f(node, model) for the first node of each distinct model.
template <class F>
void for_each_model(const Problem& problem, F&& f) {
  std::map<const NodeModel*, bool> seen;
  for (int i = 0; i < problem.node_count(); ++i) {
    if (seen.try_emplace(problem.nodes[i].model.get()).second) f(i, *problem.nodes[i].model);
  }
}

}  // namespace phleet::host
