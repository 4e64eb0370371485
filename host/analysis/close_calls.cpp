#include "host/analysis/close_calls.hpp"

#include <fmt/format.h>

#include <utility>

#include "host/io/limits.hpp"

namespace phleet::host {
namespace {

using kernels::Extremes;
using kernels::Outcome;

// A run that starts on the very edge of safety, and then leaves it, would stay a close call for ever.
Outcome off_the_edge(Outcome run, const Outcome& coarser, kernels::Safety safety) {
  const auto stays = [](double figure, double before, double slack, double edge) {
    return std::max(std::abs(figure - edge), std::abs(before - edge)) < 2e-7 * edge && slack < 1e-5 * edge;
  };
  if (stays(run.excursion, coarser.excursion, run.excursion_slack, 1)) run.excursion = 0.5;
  if (stays(run.closest, coarser.closest, run.closest_slack, safety.distance)) run.closest *= 2;
  return run;
}

void take_extremes(Outcome& run, const Outcome& finer, int factor) {
  const Outcome own = run;
  run = finer;
  run.sample = own.sample;
  run.time /= factor;
  run.cost = own.cost;
  run.cost_size = own.cost_size;
  run.contacts = own.contacts;
  run.arrived = own.arrived;
}

std::string runs_text(std::int64_t count) { return fmt::format("{} run{}", count, count == 1 ? "" : "s"); }

}  // namespace

CloseCalls::CloseCalls(Engine& device, const Rollout& rollout, Samples samples,
                       const std::optional<kernels::Margins>& held_to)
    : engine(device),
      problem(device.problem()),
      job(rollout),
      all(std::move(samples)),
      safety{problem.safe_distance, problem.has_bounds()},
      margins(held_to) {}

kernels::Summary CloseCalls::summarise(std::int64_t first, std::int64_t count) {
  kernels::Summary summary = engine.summarise_but_close_calls(all.part(first, count), job, margins);
  std::vector<Outcome> calls = std::exchange(summary.close_calls, {});
  std::vector<Outcome*> outcomes;
  outcomes.reserve(calls.size());
  for (Outcome& outcome : calls) outcomes.push_back(&outcome);
  settle(outcomes);
  for (const Outcome& outcome : calls) summary.add(outcome);
  return summary;
}

std::vector<Evaluated> CloseCalls::evaluate_with_states(std::int64_t first, std::int64_t count) {
  std::vector<Evaluated> runs;
  engine.evaluate(all.part(first, count), job, true, [&](Evaluated&& run) { runs.push_back(std::move(run)); });
  std::vector<Outcome*> outcomes;
  for (Evaluated& run : runs) {
    if (margins && margins->is_close_call(run.outcome, safety)) outcomes.push_back(&run.outcome);
  }
  settle(outcomes);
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

void CloseCalls::settle(const std::vector<Outcome*>& outcomes) {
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
  kernels::Margins strict = margins_of(problem);
  strict.tolerance /= 6;
  constexpr int most_factor = 256;
  int factor = 1;
  while (!open.empty() && factor < most_factor && can_refine(problem, job, 2 * factor)) {
    factor *= 2;
    const std::vector<Outcome> finer = repeated(scenarios, factor);
    std::size_t kept = 0;
    for (std::size_t s = 0; s < finer.size(); ++s) {
      strict.of_integrator = change_between(open[s].second, finer[s]);
      if (strict.is_close_call(off_the_edge(finer[s], open[s].second, safety), safety)) {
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
  const Extremes scale = margins.value_or(kernels::Margins{}).scale(last.closest, last.excursion);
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
  const auto matters = [](std::int64_t wrong, std::int64_t counted) {
    return static_cast<double>(wrong) > tolerance * static_cast<double>(counted + wrong);
  };
  if (matters(looks.now_unsafe, failed))
    return depend(fmt::format("{} that shorter steps show to be unsafe would pass", runs_text(looks.now_unsafe)),
                  remedy);
  if (matters(looks.now_safe, totals.samples - failed))
    return depend(fmt::format("{} that shorter steps show to be safe would fail", runs_text(looks.now_safe)), remedy);
  return {};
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
