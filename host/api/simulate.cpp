#include "host/analysis/sensitivity.hpp"
#include "host/api/checks.hpp"
#include "host/api/session_state.hpp"

namespace phleet {
namespace {

TrajectoryPoint to_point(const host::Problem& problem, std::int64_t run, const host::Snapshot& snapshot) {
  const auto first_of_controller = snapshot.state.begin() + problem.states;
  TrajectoryPoint point{.run = run,
                        .step = snapshot.step,
                        .time = snapshot.step * problem.duration / problem.steps,
                        .state = {snapshot.state.begin(), first_of_controller},
                        .controller_state = {first_of_controller, snapshot.state.end()},
                        .energy = snapshot.energy};
  for (std::ptrdiff_t i = 0; i < problem.node_count(); ++i) {
    const auto first = snapshot.input.begin() + i * problem.m;
    point.input.insert(point.input.end(), first, first + problem.nodes[i].model->ports.rows);
  }
  return point;
}

double run_count(const Starts& starts) { return std::max(static_cast<double>(starts.size()), 1.0); }

}  // namespace

std::vector<Run> Session::evaluate(const Starts& starts, std::optional<double> duration) {
  const host::Problem& problem = state->problem();
  host::check_starts(problem, starts);
  const int steps = state->steps_of(duration);
  state->describe_weights();
  const host::EngineLease engine =
      state->engine(host::Workload::of_rollouts(problem, problem.evaluation, steps, run_count(starts)));
  host::StepCheck check(*engine, steps, state->options());
  std::vector<Run> runs = check.evaluate(starts);
  const Accuracy accuracy = check.conclude();
  for (Run& run : runs) run.accuracy = accuracy;
  return runs;
}

void Session::trajectories(const TrajectoryOptions& how, const std::function<void(const TrajectoryPoint&)>& on_point) {
  const host::Problem& problem = state->problem();
  host::check_starts(problem, how.starts);
  host::check_count("every", how.every, limits().steps);
  if (!on_point) throw InputError("on_point: is empty. Give a function that takes each point");
  const int steps = state->steps_of(how.duration);
  state->describe_weights();
  const host::EngineLease engine =
      state->engine(host::Workload::of_rollouts(problem, problem.evaluation, steps, 1, run_count(how.starts)));
  host::StepCheck check(*engine, steps, state->options());
  check.evaluate(how.starts);
  check.conclude();

  const Starts nominal{problem.start()};
  const Starts& starts = how.starts.empty() ? nominal : how.starts;
  for (std::int64_t run = 0; run < std::ssize(starts); ++run) {
    engine->trace(starts[run], check.rollout(), how.every,
                  [&](host::Snapshot&& snapshot) { on_point(to_point(problem, run, snapshot)); });
  }
}

SensitivityResult Session::sensitivity(const SensitivityOptions& how) {
  const host::Problem& problem = state->problem();
  if (!how.start.empty()) host::check_starts(problem, {how.start});
  const int end = how.end.value_or(problem.steps);
  host::check_sensitivity(problem, end);
  state->describe_weights();
  const host::EngineLease engine =
      state->engine(host::Workload::of_adjoints(problem, problem.integration, end, problem.closed_loop_states()));
  return host::sensitivity(*engine, how.start.empty() ? problem.start() : how.start, end, state->options());
}

std::vector<Run> evaluate(const Controller& controller, const Starts& starts, std::optional<double> duration,
                          const Options& options) {
  return Session(controller, options).evaluate(starts, duration);
}

}  // namespace phleet
