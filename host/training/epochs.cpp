#include "host/training/epochs.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numbers>

#include "host/analysis/aims.hpp"
#include "host/analysis/search.hpp"
#include "host/analysis/step_check.hpp"
#include "host/system/machine.hpp"
#include "kernels/world/random.hpp"

namespace phleet::host {
namespace {

std::int64_t wanted_hard_examples(const Problem& problem) {
  return std::llround(std::ceil(problem.training.hard_share * static_cast<double>(problem.training.batch)));
}

std::int64_t fewest_candidates(const Problem& problem) {
  return std::max<std::int64_t>(32, 2 * wanted_hard_examples(problem));
}

}  // namespace

double learning_rate_at(const Problem& problem, std::int64_t epoch, double done) {
  constexpr double soap_warm_up = 30;  // epochs; the first bases rest on few gradients
  const TrainingSpec& spec = problem.training;
  const double warmth = spec.uses_soap ? std::min(1.0, static_cast<double>(epoch + 1) / soap_warm_up) : 1;
  return warmth * spec.learning_rate * (spec.cosine ? (1 + std::cos(std::numbers::pi * done)) / 2 : 1);
}

double collision_weight_at(const Problem& problem, double done) {
  const LossSpec& loss = problem.loss;
  return loss.collision_weight * std::pow(loss.ramp_from, std::max(0.0, 1 - done / loss.ramp_share));
}

Samples rows_of(const Problem& problem, const ScenarioList& given, std::int64_t count, const kernels::Draw& draw) {
  if (!problem.training.batch_from_file) return Samples::drawing_for(given, draw);
  double bytes = sizeof(Scenario);
  const Scenario& one = given.front();
  for (const auto* part : {&one.start, &one.target, &one.factors, &one.disturbance, &one.noise, &one.lost})
    bytes += 8.0 * static_cast<double>(part->size());
  require_memory(bytes * static_cast<double>(count), "this batch");
  const auto rows = std::make_shared<ScenarioList>();
  for (std::int64_t sample = 0; sample < count; ++sample) {
    const auto bits = kernels::random_bits(draw, sample, {0, kernels::Address::row});
    rows->push_back(given[(std::uint64_t{bits.v[0]} << 32U | bits.v[1]) % given.size()]);
  }
  Samples samples = Samples::drawing_for(*rows, draw);
  samples.owner = rows;
  return samples;
}

std::string describe_batch(const Problem& problem, const ScenarioList& given) {
  const TrainingSpec& spec = problem.training;
  if (given.empty())
    return spec.batch_from_file ? "warning: training.batch_from_file does nothing without --starts or --scenarios" : "";
  if (spec.batch_from_file || std::ssize(given) == spec.batch) return {};
  return fmt::format(
      "note: each epoch takes all {} that were given, and training.batch is ignored. To draw each batch from them, set "
      "training.batch_from_file = true",
      given.size());
}

Samples batch_of(const Problem& problem, std::int64_t epoch, const ScenarioList& given, const ScenarioList& hard) {
  const kernels::Draw draw = draw_for(problem, kernels::Purpose::training, epoch);
  return given.empty() ? Samples{hard, 0, problem.training.batch, draw}
                       : rows_of(problem, given, problem.training.batch, draw);
}

std::int64_t hard_candidates(const Problem& problem) {
  return std::max(fewest_candidates(problem), problem.training.hard_candidates);
}

ScenarioList find_hard_examples(Engine& engine, std::int64_t epoch) {
  const Problem& problem = engine.problem();
  const std::int64_t candidates =
      std::max(hard_candidates(problem), problem.training.hard_candidates > 0 ? 0 : engine.width());
  const std::int64_t aims = aim_count(problem);
  const auto fewest_restarts = static_cast<int>((fewest_candidates(problem) + aims - 1) / aims);
  // Epoch 0 of the search's stream is falsify's, which must not meet the starts that were trained on.
  SearchPlan plan{{problem.integration, problem.steps + problem.tail},
                  draw_for(problem, kernels::Purpose::search, epoch + 1),
                  static_cast<std::size_t>(candidates),
                  fewest_restarts,
                  0,
                  {{SIZE_MAX, hard_iterations}}};
  if (candidates > fewest_candidates(problem)) plan.width = candidates;
  plan.kept_for_aim = fewest_restarts;  // else a wide search would fill the batch with one pair
  if (problem.has_missions()) {
    plan.scouts = static_cast<int>(std::min<std::int64_t>(8 * candidates, 1 << 30));
    plan.kept_for_aim = plan.scouts;
  }
  ScenarioList found = search_scenarios(engine, plan).scenarios;
  found.resize(std::min<std::size_t>(wanted_hard_examples(problem), found.size()));
  for (Scenario& example : found) example.number = -1;  // each epoch draws its noise and losses anew
  return found;
}

Validation validate(Engine& engine, const ScenarioList& given) {
  const Problem& problem = engine.problem();
  // Where no starts are drawn there are none to hold out, and the given ones are those that matter.
  const kernels::Draw draw = draw_for(problem, kernels::Purpose::validation);
  const bool draws_starts = given.empty() || (problem.radius > 0 && !given.front().is_whole);
  const Samples samples = draws_starts ? Samples{{}, 0, problem.training.validation_samples, draw}
                                       : rows_of(problem, given, problem.training.validation_samples, draw);
  const auto mean_cost = [](const kernels::Totals& t) {
    return t.diverged > 0 ? INFINITY : t.cost_sum / static_cast<double>(t.samples);
  };
  StepCheck check(engine, problem.steps);
  check.prepare(given);
  const kernels::Totals evaluated = engine.summarise(samples, check.rollout()).totals;
  const kernels::Totals trained = engine.summarise(samples, {problem.integration, problem.steps}).totals;
  const auto share_without = [&](std::int64_t failed) {
    return 1 - static_cast<double>(failed + evaluated.diverged) / static_cast<double>(evaluated.samples);
  };
  return {mean_cost(evaluated),
          mean_cost(trained),
          problem.has_distances() ? evaluated.closest.low : NAN,
          share_without(evaluated.collided),
          evaluated.excursion.high,
          share_without(evaluated.unsafe)};
}

std::string integrator_warning(const Problem& problem, const Validation& validation, std::int64_t epoch) {
  constexpr double most_gap = 0.03;
  if (!(std::abs(validation.cost - validation.training_cost) >
        most_gap * std::min(std::abs(validation.cost), std::abs(validation.training_cost))))
    return {};
  return fmt::format(
      "warning: at epoch {} the training integrator ({}) gives a cost of {:.6g}, and the evaluation integrator {:.6g}. "
      "Training can exploit that error. {}",
      epoch, name_of(problem.integration.integrator, integrator_names), validation.training_cost, validation.cost,
      problem.sets_integrator ? "Raise horizon.substeps, choose a better horizon.integrator, or with one other than "
                                "euler raise loss.step_error_weight"
                              : "Set horizon.integrator = \"rk4\"");
}

std::string describe_fault(const Learner::Result& result) {
  const char* what = result.has_negative_cost ? "the control cost is negative, as the steps are too long for dopri5"
                     : std::isfinite(result.loss.total) ? "the gradient is not finite"
                                                        : "the loss is not finite";
  return result.faulty_sample >= 0 ? fmt::format("in sample {}: {}", result.faulty_sample, what)
                                   : fmt::format("in the sum over all samples: {}", what);
}

}  // namespace phleet::host
