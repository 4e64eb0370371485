#include "host/blocks/drive.hpp"

namespace phleet::host::tracing {
namespace {

// In this order a NaN passes, and the slope at a limit is 0.
Values limited(NodeTrace& node, Values input) {
  for (int c = 0; c < std::ssize(input); ++c) {
    const auto [has_low, has_high, is_symmetric] = node.structure([=](const NodeModel& model) {
      const Interval limit = model.limit_of(c);
      return std::tuple(std::isfinite(limit.low), std::isfinite(limit.high), limit.is_symmetric());
    });
    const auto end = [&](double Interval::* which) {
      return node.number([=](const NodeModel& model) { return model.limit_of(c).*which; });
    };
    const Value high = has_high ? end(&Interval::high) : 0;
    if (has_low) input[c] = max(is_symmetric ? -high : end(&Interval::low), input[c]);
    if (has_high) input[c] = min(high, input[c]);
  }
  return input;
}

}  // namespace

DriveBlock::DriveBlock(ModelBlock& own)
    : memory(own.node.declare_inner_states(own.form != nullptr ? static_cast<int>(own.form->memory.size()) : 0)),
      model(own),
      at_start(own) {}

Values DriveBlock::input_of(ModelBlock& with, const Values& command) const {
  NodeTrace& node = model.node;
  with.set(&ModelForm::commands, command);
  if (with.form != nullptr && with.form->has_drive) return limited(node, with(with.form->drive));
  const int inputs = node.structure([](const NodeModel& own) { return own.inputs; });
  Values input = resized(command, inputs);
  if (node.structure([](const NodeModel& own) { return own.virtual_stiffness.has_value(); })) {
    const Value stiffness = node.number([](const NodeModel& own) { return own.virtual_stiffness.value_or(0); });
    input = input - stiffness * part_of(with.error, inputs, inputs);
  }
  return limited(node, input);
}

auto DriveBlock::act(const Values& command) const -> Action {
  model.set(&ModelForm::memory, memory);
  const Values input = input_of(model, command);
  model.set(&ModelForm::applied, input);
  return {input, memory.empty() ? Values{} : model(model.form->memory_rates)};
}

Values DriveBlock::first_input() const {
  ModelBlock unset = at_start;
  return input_of(unset, {});
}

}  // namespace phleet::host::tracing
