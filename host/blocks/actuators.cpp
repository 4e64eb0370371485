#include "host/blocks/actuators.hpp"

namespace phleet::host::tracing {

ActuatorBlock::ActuatorBlock(NodeTrace& trace)
    : node(trace),
      lagging(node.structure([](const NodeModel& model) {
        std::vector<int> inputs;
        for (int c = 0; c < std::ssize(model.input_lag); ++c) {
          if (model.input_lag[c] > 0) inputs.push_back(c);
        }
        return inputs;
      })),
      states(node.declare_inner_states(static_cast<int>(lagging.size()))) {}

void ActuatorBlock::begin_at(const Values& input) const {
  for (std::size_t k = 0; k < lagging.size(); ++k) node.set_start(states[k], input[lagging[k]]);
}

Values ActuatorBlock::follow(Values arrived) const {
  Values rates;
  for (std::size_t k = 0; k < lagging.size(); ++k) {
    const int c = lagging[k];
    rates.push_back((arrived[c] - states[k]) / node.number([=](const NodeModel& model) { return model.input_lag[c]; }));
    arrived[c] = states[k];
  }
  node.set_rates(states, rates);
  return arrived;
}

}  // namespace phleet::host::tracing
