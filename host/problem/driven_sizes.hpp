// The sizes of the nodes whose commands and outputs are not the two sides of a port, so that no energy gives them.
// They come from a linearisation, and follow any change of units.
#pragma once

#include "host/problem/local.hpp"
#include "host/problem/scenario.hpp"

namespace phleet::host {

inline bool is_driven(const NodeModel& model) {
  return model.has_dynamics() || model.has_own_outputs() || model.has_own_drive();
}

// An output or a command has 0 if nothing gives it a size.
struct DrivenSizes {
  std::vector<double> states;    // how far each is pushed from its target
  std::vector<double> outputs;   // at such errors
  std::vector<double> commands;  // that can undo them in the time
};

class DrivenNodes {
 public:
  explicit DrivenNodes(const Problem& source);

  bool empty() const { return models.empty(); }
  // How soon each state answers, under its drive.
  std::vector<double> times() const;
  void measure(const Starts& starts, const std::vector<double>& amplitudes, double time);
  // These two need that first.
  const DrivenSizes& of(const Node& node) const { return models.at(node.model.get()).sizes; }
  bool has_every_size() const;

 private:
  struct Model {
    const Node* first;
    DrivenSlopes slopes;  // its `rate_by_state` goes through the drive too
    DrivenSizes sizes;
  };

  const Problem& problem;
  std::map<const NodeModel*, Model> models;
};

}  // namespace phleet::host
