#include <fmt/format.h>

#include <algorithm>

#include "host/access.hpp"
#include "host/analysis/stiffness.hpp"
#include "host/analysis/sweep.hpp"
#include "host/problem/document.hpp"
#include "host/problem/limits.hpp"
#include "host/training/run_folder.hpp"
#include "host/training/trainer.hpp"

namespace phleet {

using host::Access;

namespace host {

phleet::Problem Access::wrap(Problem problem) {
  phleet::Problem result;
  result.data = std::make_shared<const Problem>(std::move(problem));
  return result;
}

Controller Access::wrap(const phleet::Problem& problem, Weights weights) {
  Controller result;
  result.its_problem = problem;
  result.data = std::make_shared<const Weights>(std::move(weights));
  return result;
}

Problem load_problem(const Path& path, const std::vector<std::string>& overrides, Premises premises) {
  std::error_code unreadable;
  const Path file = std::filesystem::is_directory(path, unreadable) ? path / run_file::problem : path;
  return parse_problem(read_file(file, limits::problem_bytes), file.string(), overrides, premises);
}

std::unique_ptr<Engine> open_engine(const Controller& controller, const Options& options) {
  const Problem& problem = Access::problem(controller);
  std::unique_ptr<Engine> engine = make_engine(problem, Access::weights(controller), options);
  if (options.on_message) {
    for (const std::string& warning : problem.warnings) options.on_message("warning: " + warning);
    for (const std::string& warning : step_warnings(problem)) options.on_message("warning: " + warning);
  }
  return engine;
}

}  // namespace host

namespace {

void check_starts(const Controller& controller, const Starts& starts) {
  const int states = controller.problem().states();
  for (std::size_t s = 0; s < starts.size(); ++s) {
    if (std::ssize(starts[s]) != states ||
        !std::ranges::all_of(starts[s], [](double x) { return std::abs(x) <= host::limits::magnitude; })) {
      throw InputError(fmt::format("start {} must be {} finite numbers: all nodes' states side by side", s, states));
    }
  }
}

std::vector<Run> evaluate_on(host::Engine& engine, const Starts& starts, int steps) {
  const host::Problem& problem = engine.problem();
  const Starts nominal{problem.start()};
  std::vector<Run> runs;
  engine.evaluate(
      host::Samples::of(starts.empty() ? nominal : starts), {problem.evaluation, steps}, true,
      [&](host::Evaluated&& run) { runs.push_back(host::to_run(problem, problem.evaluation, std::move(run))); });
  return runs;
}

}  // namespace

const char* version() { return PHLEET_VERSION; }

Problem Problem::load(const std::filesystem::path& path, const std::vector<std::string>& overrides) {
  return Access::wrap(host::load_problem(path, overrides, host::Premises::required));
}

Problem Problem::parse(const std::string& toml, const std::vector<std::string>& overrides) {
  return Access::wrap(host::parse_problem(toml, "problem", overrides));
}

int Problem::states() const { return data->states; }
std::string Problem::toml() const { return data->document->toml(); }

Controller::Controller(const Problem& problem) : its_problem(problem) {
  data = std::make_shared<const host::Weights>(host::first_weights(Access::problem(*this)));
}

Controller::Controller(const Problem& problem, const std::filesystem::path& weights) : its_problem(problem) {
  data = std::make_shared<const host::Weights>(
      host::parse_weights(Access::problem(*this), host::read_file(weights, host::most_tensor_bytes), weights.string()));
}

Controller Controller::load(const std::filesystem::path& run_folder) {
  return {Problem::load(run_folder), run_folder / host::run_file::weights};
}

void Controller::save(const std::filesystem::path& weights) const {
  host::write_file(weights, host::format_weights(Access::problem(*this), *data));
}

std::vector<Run> evaluate(const Controller& controller, const Starts& starts, std::optional<double> duration,
                          const Options& options) {
  check_starts(controller, starts);
  const host::Problem& problem = Access::problem(controller);
  const int steps = duration ? problem.steps_in(*duration) : problem.steps;
  return evaluate_on(*host::open_engine(controller, options), starts, steps);
}

TrainResult train(const Controller& from, const TrainOptions& how, const Options& options) {
  check_starts(from, how.starts);
  const auto engine = host::open_engine(from, options);
  host::Trained trained = host::run_training(*engine, how, options);
  return {Access::wrap(from.problem(), std::move(trained.state.weights)),
          trained.state.epoch,
          trained.finished,
          trained.seconds,
          static_cast<double>(trained.gradients) / trained.seconds,
          host::count_parameters(engine->problem()),
          engine->device(),
          trained.state.loss,
          evaluate_on(*engine, {}, engine->problem().steps).front()};
}

SweepResult sweep(const Controller& controller, const SweepOptions& how, const Options& options) {
  check_starts(controller, how.starts);
  return host::run_sweep(*host::open_engine(controller, options), how, options);
}

}  // namespace phleet
