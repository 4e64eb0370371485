#include "host/api/session_state.hpp"

namespace phleet {
namespace host {

const StabilityGlance& SessionState::glance_at(const Controller& controller) {
  if (glanced_at && &Access::weights(*glanced_at) == &Access::weights(controller)) return glance;
  glance = glance_at_stability(Access::unwrap(controller.problem()), Access::weights(controller), its_options);
  glanced_at = controller;
  if (!glance.warning.empty()) say("warning: " + glance.warning);
  if (!glance.note.empty()) say("note: " + glance.note);
  return glance;
}

void SessionState::warn_of_instability(const Controller& controller) {
  if (its_options.on_message && Access::unwrap(controller.problem()).violations.empty()) glance_at(controller);
}

}  // namespace host

StabilityResult Session::stability(const StabilityOptions& how) const {
  const host::Problem& problem = state->problem();
  state->describe_weights();
  return host::local_stability(problem, state->weights(), how, state->options());
}

Linearization Session::linearize() const {
  const host::Problem& problem = state->problem();
  state->describe_weights();
  return host::linearize(problem, state->weights(), state->options());
}

}  // namespace phleet
