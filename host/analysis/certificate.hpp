// Which premises of the paper's stability theorem hold for a problem and its weights.
#pragma once

#include <cmath>
#include <phleet/certificate.hpp>

#include "host/weights/weights.hpp"

namespace phleet::host {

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
