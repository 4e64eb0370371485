#include "host/analysis/stiffness.hpp"
#include "host/api/session_state.hpp"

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
    if (its_options.on_message) {
      for (const std::string& warning : problem().warnings) its_options.on_message("warning: " + warning);
      for (const std::string& warning : step_warnings(problem())) its_options.on_message("warning: " + warning);
    }
  }
  return {*its_engine, is_leased};
}

void SessionState::replace_tensors(const Tensors& replacements) {
  require_idle();
  Controller replaced = its_controller.with_tensors(replacements);
  if (its_engine) its_engine->set_weights(Access::weights(replaced));
  its_controller = std::move(replaced);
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
