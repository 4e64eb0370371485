// One epoch of a training: its schedules, its batch and its gradient.
#pragma once

#include "host/engine/engine.hpp"

namespace phleet::host {

// `done` is the share of the epochs before this one.
double learning_rate_at(const Problem& problem, std::int64_t epoch, double done);
double collision_weight_at(const Problem& problem, double done);

// All the given scenarios; or with training.batch_from_file, so many drawn from them.
Samples rows_of(const Problem& problem, const ScenarioList& given, std::int64_t count, const kernels::Draw& draw);
// What a training says of that choice, or nothing.
std::string describe_batch(const Problem& problem, const ScenarioList& given);

// Those if there are any; else the hard ones, filled up with fresh draws.
Samples batch_of(const Problem& problem, std::int64_t epoch, const ScenarioList& given, const ScenarioList& hard = {});

// The size of the search for hard examples. A GPU widens it, unless the problem sets the candidates.
constexpr int hard_iterations = 6;
std::int64_t hard_candidates(const Problem& problem);

// The worst scenarios that a short search finds, one for each aim as far as the aims go round.
ScenarioList find_hard_examples(Engine& engine, std::int64_t epoch);

// On fixed starts that training never sees, over the horizon.
struct Validation {
  double cost = NAN;           // the mean, with the evaluation integrator; infinite if one diverged
  double training_cost = NAN;  // the same with the training integrator
  double closest = NAN;
  double collision_free = NAN;  // a share
  double excursion = NAN;
  double safe = NAN;
};
Validation validate(Engine& engine, const ScenarioList& given);

// What to do if the two costs part; else nothing.
std::string integrator_warning(const Problem& problem, const Validation& validation, std::int64_t epoch);

// Where and why a loss is of no use, as in "in sample 3: the loss is not finite".
std::string describe_fault(const Learner::Result& result);

}  // namespace phleet::host
