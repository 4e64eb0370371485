#include "host/analysis/sweep.hpp"

#include "host/analysis/search.hpp"
#include "host/api/checks.hpp"
#include "host/api/session_state.hpp"

namespace phleet {
namespace {

// For a job that was given no radius.
double default_radius(const host::Problem& problem, const Options& options) {
  if (problem.radius == 0 && options.on_message)
    options.on_message("warning: the radius is 0, so all starts are the same. Give --radius");
  return problem.radius;
}

}  // namespace

SweepResult Session::sweep(const SweepOptions& how) {
  const host::Problem& problem = state->problem();
  host::check_starts(problem, how.starts);
  host::check_sweep(problem, how);
  const int steps = state->steps_of(how.duration);
  state->describe_weights();
  const host::EngineLease engine = state->engine(host::sweep_workload(problem, how));
  host::StepCheck check(*engine, steps, state->options());
  return host::run_sweep(check, how, state->options());
}

SweepsResult Session::sweeps(SweepsOptions how) {
  const host::Problem& problem = state->problem();
  const bool draws = how.starts.empty();
  if (!draws && (!how.radii.empty() || how.samples))
    throw InputError("--starts replaces the perturbation. Leave out --radius and --samples, or --starts");
  for (const double radius : how.radii) host::check_radius(radius);
  if (how.radii.empty()) how.radii.push_back(draws ? default_radius(problem, state->options()) : problem.radius);
  SweepOptions each{.duration = how.duration, .starts = std::move(how.starts)};
  each.samples = how.samples.value_or(each.samples);
  host::check_starts(problem, each.starts);
  host::check_sweep(problem, each);
  const int steps = state->steps_of(how.duration);
  state->describe_weights();
  const host::EngineLease engine = state->engine(host::sweep_workload(problem, each, how.radii.size()));

  SweepsResult result;
  if (how.on_sample) each.on_sample = [&](const Run& run) { how.on_sample(draws ? *each.radius : NAN, run); };
  for (const double radius : how.radii) {
    each.radius = radius;
    host::StepCheck check(*engine, steps, state->options());  // a radius gets the figures that it would get alone
    result.sweeps.push_back(host::run_sweep(check, each, state->options()));
  }
  result.worst = host::worst_of_all(result.sweeps);
  return result;
}

FalsifyResult Session::falsify(const FalsifyOptions& how) {
  const host::Problem& problem = state->problem();
  host::check_radius(how.radius ? *how.radius : default_radius(problem, state->options()));
  const int steps = state->steps_of(how.duration);
  if (how.restarts) host::check_count("--restarts", *how.restarts, limits().restarts);
  host::check_count("--aims", how.aims, limits().aims);
  state->describe_weights();
  const host::EngineLease engine = state->engine(host::falsify_workload(problem, how));

  host::StepCheck check(*engine, steps, state->options());
  FalsifyResult result = host::falsify(check, how, state->options());
  result.shape = state->controller().problem().shape();
  result.note = "This is the worst known case, not a proof: a worse start may exist.";
  return result;
}

SweepResult sweep(const Controller& controller, const SweepOptions& how, const Options& options) {
  return Session(controller, options).sweep(how);
}

}  // namespace phleet
