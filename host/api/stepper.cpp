#include <fmt/format.h>

#include <climits>

#include "host/analysis/stiffness.hpp"
#include "host/api/session_state.hpp"
#include "host/io/limits.hpp"
#include "host/problem/ticking.hpp"

namespace phleet {
namespace host {

class StepperState {
 public:
  StepperState(const Controller& controller, const StepperOptions& how, const Options& options)
      : source(controller, options), target(how.target) {
    const Problem& own = source.problem();
    const double rate = how.rate.value_or(own.is_sampled() ? own.sampling.rate : own.steps / own.duration);
    whole.problem = with_a_step_for_each_tick(own, rate);
    metered.problem = with_outputs_as_states(whole.problem);
    if (!target.empty()) check_numbers("target", target, own.states, "all nodes' states");
    for (const Node& node : own.nodes) ports += node.model->ports.rows;
    source.describe_weights();
    if (const double least = least_rate(own, source.weights()); rate < least && options.on_message) {
      options.on_message(fmt::format(
          "warning: a rate of {:g} is too low for the controller's fastest mode. Use one above {:.3g}", rate, least));
    }
    reset();
  }

  std::vector<double> step(const std::vector<double>& outputs) {
    if (whole.problem.senses())
      throw InputError("outputs: this controller senses where the bodies are. Give it the plant's state instead");
    check_numbers("outputs", outputs, ports, "all nodes' ports");
    Scenario measured{std::vector<double>(metered.problem.states)};
    auto next = outputs.begin();
    for (const Node& node : metered.problem.nodes) {
      std::copy_n(next, node.model->ports.rows, &measured.start[node.first_state]);
      next += node.model->ports.rows;
    }
    return tick(metered, std::move(measured));
  }

  std::vector<double> step_from_state(const std::vector<double>& state) {
    check_numbers("state", state, whole.problem.states, "all nodes' states");
    return tick(whole, {state, target});
  }

  void reset() {
    ticks = 0;
    radio.clear();
    xi.clear();
    const std::vector<double>& first = whole.problem.controller.initial_state;
    for (int i = 0; i < whole.problem.node_count(); ++i) xi.insert(xi.end(), first.begin(), first.end());
  }

  double rate() const { return whole.problem.sampling.rate; }

  int ticks = 0;
  std::vector<double> xi;

 private:
  struct Loop {
    Problem problem;
    std::unique_ptr<Engine> engine;  // from its first tick on
  };

  static bool are_tame(const std::vector<double>& values) {
    return std::ranges::all_of(values, [](double x) { return std::abs(x) <= limits::magnitude; });
  }

  static void check_numbers(const char* name, const std::vector<double>& values, int size, const char* meaning) {
    if (std::ssize(values) != size || !are_tame(values))
      throw InputError(fmt::format("{}: must be {} finite numbers: {} side by side", name, size, meaning));
  }

  // One step of the sampled loop, of which only the controller's part is kept.
  std::vector<double> tick(Loop& loop, Scenario measured) {
    if (ticks == INT_MAX - 2) throw InputError("the stepper has counted its most ticks. Reset it");
    const Problem& problem = loop.problem;
    if (!loop.engine) {
      Options options = source.options();
      if (options.device == Device::automatic) options.device = Device::cpu;  // a tick is never worth a launch
      loop.engine = make_engine(problem, source.weights(), options);
    }
    measured.start.insert(measured.start.end(), xi.begin(), xi.end());
    std::vector<double> remembered = radio;
    std::vector<Snapshot> ends;
    loop.engine->trace_on(measured, remembered, {{}, 1, ticks}, 1,
                          [&](Snapshot&& at) { ends.push_back(std::move(at)); });
    std::vector<double> next_xi(ends.back().state.begin() + problem.states, ends.back().state.end());
    std::vector<double> inputs = inputs_of(problem, ends.front());
    if (!are_tame(next_xi) || !are_tame(inputs))
      throw RunError(fmt::format("the controller diverged in tick {}. Try a higher rate", ticks));
    xi = std::move(next_xi);
    radio = std::move(remembered);
    ++ticks;
    return inputs;
  }

  SessionState source;
  std::vector<double> target;
  Loop whole;
  Loop metered;
  int ports = 0;
  std::vector<double> radio;
};

}  // namespace host

Stepper::Stepper(const Controller& controller, const StepperOptions& how, const Options& options)
    : state(std::make_unique<host::StepperState>(controller, how, options)) {}
Stepper::Stepper(Stepper&& other) noexcept = default;
Stepper& Stepper::operator=(Stepper&& other) noexcept = default;
Stepper::~Stepper() = default;

std::vector<double> Stepper::step(const std::vector<double>& outputs) { return state->step(outputs); }
std::vector<double> Stepper::step_from_state(const std::vector<double>& plant_state) {
  return state->step_from_state(plant_state);
}
void Stepper::reset() { state->reset(); }
double Stepper::rate() const { return state->rate(); }
std::int64_t Stepper::ticks() const { return state->ticks; }
std::vector<double> Stepper::controller_state() const { return state->xi; }

}  // namespace phleet
