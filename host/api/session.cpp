#include <fmt/format.h>

#include <utility>

#include "host/analysis/stiffness.hpp"
#include "host/api/session_state.hpp"
#include "host/problem/scales.hpp"
#include "host/training/trainer.hpp"
#include "host/weights/provenance.hpp"

namespace phleet {
namespace host {

const Problem& SessionState::problem() const {
  const Problem& problem = Access::unwrap(its_controller.problem());
  if (!problem.violations.empty()) throw InputError(problem.violations.front());
  return problem;
}

EngineLease SessionState::engine(const Workload& job) {
  require_idle();
  if (!its_engine) {
    its_engine = make_engine(problem(), weights(), its_options, {}, job);
    warn_of_problem();
  }
  return {*its_engine, is_leased};
}

Learner& SessionState::learner() {
  if (!its_learner) its_learner = its_engine->make_learner();
  return *its_learner;
}

void SessionState::say(const std::string& message) const {
  if (its_options.on_message) its_options.on_message(message);
}

void SessionState::warn_of_problem() {
  const Problem& loaded = Access::unwrap(its_controller.problem());
  for (const std::string& warning : loaded.warnings) say("warning: " + warning);
  for (const std::string& note : loaded.notes) say("note: " + note);
  warn_of_meaning();
  if (loaded.violations.empty()) warn_of_steps(weights());
}

void SessionState::warn_of_meaning() {
  if (std::exchange(has_warned_of_meaning, true)) return;
  for (const std::string& warning : weights().provenance.warnings) say("warning: " + warning);
}

void SessionState::warn_of_steps(const Weights& with) const {
  if (!its_options.on_message) return;
  for (const std::string& warning : step_warnings(problem(), with)) say("warning: " + warning);
}

void SessionState::describe_weights() {
  warn_of_meaning();
  const std::string caveat = caveat_of(weights().provenance);
  if (std::exchange(has_described_weights, true) || caveat.empty()) return;
  say((weights().provenance.are_first ? "note: " : "warning: ") + caveat);
}

int SessionState::steps_of(std::optional<double> duration) const {
  if (!duration) return problem().steps;
  const int steps = problem().steps_in(*duration);
  const double taken = steps * problem().step();
  if (std::abs(taken - *duration) > 1e-6 * taken)
    say(fmt::format("note: --duration {} is rounded to {} steps, which last {:g}", *duration, steps, taken));
  return steps;
}

void SessionState::replace_tensors(const Tensors& replacements) {
  require_idle();
  Controller replaced = its_controller.with_tensors(replacements);
  if (its_engine) its_engine->set_weights(Access::weights(replaced));
  its_controller = std::move(replaced);
}

void SessionState::fit_scales_to(const TrainOptions& how) {
  require_idle();
  std::optional<Problem> rescaled;
  if (weights().provenance.are_first)
    rescaled = rescaled_for(problem(), sizes_of_given(problem(), how.starts, how.scenarios));
  if (const std::optional<Scales> saved = scales_to_resume_in(rescaled ? *rescaled : problem(), how)) {
    if (!rescaled) rescaled = problem();
    set_scales(*rescaled, *saved);
  }
  if (!rescaled) return;
  Weights same = weights();
  if (same.provenance.are_first) {
    const std::vector<double> before = weight_units(problem());
    const std::vector<double> after = weight_units(*rescaled);
    for (std::size_t k = 0; k < before.size(); ++k) same.values[k] /= before[k];
    for (std::size_t k = 0; k < after.size(); ++k) same.values[k] *= after[k];
  }
  its_learner.reset();
  its_engine.reset();
  its_controller = Access::wrap(Access::wrap(std::move(*rescaled)), std::move(same));
}

void SessionState::require_idle() const {
  if (is_leased) throw InputError("this Session is in the middle of a job. In a callback, use another Session");
}

}  // namespace host

Session::Session(const Controller& controller, const Options& options)
    : state(std::make_unique<host::SessionState>(controller, options)) {}
Session::Session(Session&& other) noexcept = default;
Session& Session::operator=(Session&& other) noexcept = default;
Session::~Session() = default;

Controller Session::controller() const { return state->controller(); }
void Session::set_tensors(const Tensors& replacements) { state->replace_tensors(replacements); }

}  // namespace phleet
