#include "host/analysis/close_calls.hpp"

#include <fmt/format.h>

#include <utility>

#include "host/problem/limits.hpp"

namespace phleet::host {
namespace {

using kernels::Extremes;
using kernels::Outcome;

// Without distances, both are infinite.
Extremes change_between(const Outcome& a, const Outcome& b) {
  return {a.closest == b.closest ? 0 : std::abs(a.closest - b.closest), std::abs(a.excursion - b.excursion)};
}

void take_extremes(Outcome& run, const Outcome& finer, int factor) {
  const Outcome own = run;
  run = finer;
  run.sample = own.sample;
  run.time /= factor;
  run.cost = own.cost;
  run.contacts = own.contacts;
  run.arrived = own.arrived;
}

std::string runs_text(std::int64_t count) { return fmt::format("{} run{}", count, count == 1 ? "" : "s"); }

}  // namespace

CloseCalls::CloseCalls(Engine& device, const Rollout& rollout, Samples samples,
                       const std::optional<kernels::Margins>& margins)
    : engine(device),
      problem(device.problem()),
      job(rollout),
      all(std::move(samples)),
      safety{problem.safe_distance, problem.has_bounds()},
      wide(margins) {}

kernels::Summary CloseCalls::summarise(std::int64_t first, std::int64_t count) {
  kernels::Summary summary = engine.summarise_but_close_calls(all.part(first, count), job, wide);
  std::vector<Outcome> calls = std::exchange(summary.close_calls, {});
  std::vector<Outcome*> outcomes;
  for (Outcome& outcome : calls) outcomes.push_back(&outcome);
  settle(std::move(outcomes));
  for (const Outcome& outcome : calls) summary.add(outcome);
  return summary;
}

std::vector<Evaluated> CloseCalls::evaluate_with_states(std::int64_t first, std::int64_t count) {
  std::vector<Evaluated> runs;
  engine.evaluate(all.part(first, count), job, true, [&](Evaluated&& run) { runs.push_back(std::move(run)); });
  std::vector<Outcome*> outcomes;
  for (Evaluated& run : runs) {
    if (wide && wide->is_close_call(run.outcome, safety)) outcomes.push_back(&run.outcome);
  }
  settle(std::move(outcomes));
  return runs;
}

// In f64, as f32 rounds slow motion away, and the more so the shorter the steps.
std::vector<Outcome> CloseCalls::repeated(const ScenarioList& scenarios, int factor) const {
  std::vector<Outcome> outcomes;
  engine.in_f64().evaluate(Samples::of(scenarios),
                           {{job.integration.integrator, factor * job.integration.substeps}, job.steps}, false,
                           [&](Evaluated&& run) { outcomes.push_back(run.outcome); });
  return outcomes;
}

// Twice the most that half the sub-step changes in the job's first runs. As a rule that is far under the tolerance,
// which spares most repetitions.
Extremes CloseCalls::error_of_integrator() const {
  constexpr std::int64_t count = 32;
  if (all.count <= 2 * count || !can_refine(problem, job, 2)) return {INFINITY, INFINITY};
  std::vector<Outcome> first;
  ScenarioList scenarios;
  engine.evaluate(all.part(0, count), job, true, [&](Evaluated&& run) {
    first.push_back(run.outcome);
    scenarios.push_back(scenario_of(run));
  });
  const std::vector<Outcome> finer = repeated(scenarios, 2);
  Extremes most;
  for (std::size_t s = 0; s < first.size(); ++s) {
    if (first[s].diverged || finer[s].diverged) return {INFINITY, INFINITY};
    const Extremes change = change_between(first[s], finer[s]);
    // An error grows with the motion, and the verdict falls at an excursion of 1.
    most = {std::max(most.closest, 2 * change.closest),
            std::max(most.excursion, 2 * change.excursion / std::max(finer[s].excursion, 1e-9))};
  }
  return most;
}

void CloseCalls::settle(std::vector<Outcome*> outcomes) {
  if (outcomes.empty() || !wide) return;
  if (!measured) {
    const Extremes error = error_of_integrator();
    measured = wide;
    measured->of_integrator = {std::min(error.closest, wide->of_integrator.closest),
                               std::min(error.excursion, wide->of_integrator.excursion)};
  }
  std::erase_if(outcomes, [&, margins = *measured](Outcome* run) { return !margins.is_close_call(*run, safety); });
  // A GPU takes as long for one as for very many, but each needs its scenario in memory.
  const std::size_t at_once = std::clamp((1 << 22) / problem.states, 32, 1 << 16);
  for (std::size_t done = 0; done < outcomes.size(); done += at_once)
    refine(std::span(outcomes).subspan(done, std::min(at_once, outcomes.size() - done)));
}

void CloseCalls::refine(std::span<Outcome* const> outcomes) {
  std::vector<std::int64_t> numbers;
  std::vector<std::pair<Outcome*, Outcome>> open;  // each run, and its last repetition
  for (Outcome* run : outcomes) {
    numbers.push_back(run->sample);
    open.emplace_back(run, *run);
  }
  ScenarioList scenarios = scenarios_of(engine, all, numbers);
  // A repetition must be far better than the run that it judges.
  kernels::Margins margins = margins_of(problem);
  margins.tolerance /= 6;
  // A run that is on the edge to the last digit would go on for ever.
  constexpr int most_factor = 256;
  int factor = 1;
  while (!open.empty() && factor < most_factor && can_refine(problem, job, 2 * factor)) {
    factor *= 2;
    const std::vector<Outcome> finer = repeated(scenarios, factor);
    std::size_t kept = 0;
    for (std::size_t s = 0; s < finer.size(); ++s) {
      margins.of_integrator = change_between(open[s].second, finer[s]);
      if (margins.is_close_call(finer[s], safety)) {
        open[kept] = {open[s].first, finer[s]};
        std::swap(scenarios[kept++], scenarios[s]);
      } else {
        judge(*open[s].first, finer[s], factor);
      }
    }
    open.resize(kept);
    scenarios.resize(kept);
  }
  for (const auto& [run, last] : open) judge(*run, last, factor);
}

void CloseCalls::judge(Outcome& first, const Outcome& last, int factor) {
  const Extremes scale = wide.value_or(kernels::Margins{}).scale(last.closest, last.excursion);
  const auto is_too_much = [&](Extremes change) {
    return change.closest + last.closest_slack > tolerance * scale.closest ||
           change.excursion + last.excursion_slack > tolerance * scale.excursion;
  };
  if (last.diverged || is_too_much({})) {
    ++its_looks.unsettled;
    return;
  }
  const bool is_off = is_too_much(change_between(first, last));
  its_looks.off += is_off ? 1 : 0;
  its_looks.now_unsafe += last.is_unsafe() && !first.is_unsafe() ? 1 : 0;
  its_looks.now_safe += first.is_unsafe() && !last.is_unsafe() ? 1 : 0;
  const bool is_wrong = is_off || first.collided != last.collided || first.is_unsafe() != last.is_unsafe();
  if (is_wrong && !problem.sets_evaluation_substeps) take_extremes(first, last, factor);
}

std::string doubt_of(const Problem& problem, const SecondLooks& looks, const kernels::Totals& totals, int substeps) {
  const auto depend = [&](const std::string& evidence, const std::string& remedy) {
    return fmt::format("the figures depend on evaluation.substeps: with {}, {}. {}", substeps, evidence, remedy);
  };
  if (looks.unsettled > 0) {
    return depend(fmt::format("{} may miss an extreme between two sub-steps", runs_text(looks.unsettled)),
                  fmt::format("Set a larger one, up to {}, or raise horizon.steps", limits::substeps));
  }
  if (!problem.sets_evaluation_substeps) return {};
  const std::string remedy = "Leave it out, and phleet takes shorter steps where they are needed";
  if (looks.off > 0)
    return depend(fmt::format("an extreme is missed by more than 1% in {}", runs_text(looks.off)), remedy);
  // The counts of safe and of unsafe runs are figures too.
  const std::int64_t failed = totals.unsafe + totals.diverged;
  const std::int64_t more = looks.now_unsafe - looks.now_safe;
  const std::int64_t grown = more > 0 ? failed + more : totals.samples - failed - more;
  if (static_cast<double>(std::abs(more)) <= tolerance * static_cast<double>(grown)) return {};
  return depend(fmt::format("{} of {} runs fail, and with shorter steps {}", failed, totals.samples, failed + more),
                remedy);
}

std::string note_of(const Problem& problem, const SecondLooks& looks) {
  if (problem.sets_evaluation_substeps) return {};
  Names found;
  if (looks.now_unsafe > 0) found.push_back(runs_text(looks.now_unsafe) + " unsafe");
  if (looks.now_safe > 0) found.push_back(runs_text(looks.now_safe) + " safe");
  if (looks.off > 0) found.push_back("a missed extreme in " + runs_text(looks.off));
  if (found.empty()) return {};
  return fmt::format("repeating the close calls with shorter steps showed {}. The figures include that",
                     fmt::join(found, ", and "));
}

}  // namespace phleet::host
