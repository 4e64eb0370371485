// Projected gradient descent on starts, factors and disturbances, toward the greatest danger.
#pragma once

#include "host/analysis/step_check.hpp"

namespace phleet::host {

struct SearchPlan {
  struct Round {
    std::size_t survivors;  // only so many of the worst go on to this round
    int iterations;
  };

  Rollout rollout;
  kernels::Draw draw;  // the perturbation set, and where the restarts come from
  std::size_t most_aims = 0;
  int restarts = 1;  // for each aim
  int scouts = 0;    // random samples, whose greatest dangers are aimed at too
  std::vector<Round> rounds;
  std::int64_t width = 0;                              // more restarts, until there are so many over all aims
  int kept_for_aim = std::numeric_limits<int>::max();  // in the result
};

struct SearchResult {
  ScenarioList scenarios;     // worst first
  std::int64_t rollouts = 0;  // one with its adjoint counts as one
  std::size_t aims = 0;
};

SearchResult search_scenarios(Engine& engine, const SearchPlan& plan, const Options& options = {});

void require_room_for_search(const Problem& problem, std::int64_t candidates, int steps);

// Throws InputError if there is nothing to aim at, or no worst case.
void check_falsify(const Problem& problem, const FalsifyOptions& how);
Workload falsify_workload(const Problem& problem, const FalsifyOptions& how);

FalsifyResult falsify(Engine& engine, const FalsifyOptions& how, const Options& options = {});
// The same, as part of a larger job. The duration is the check's.
FalsifyResult falsify(StepCheck& check, const FalsifyOptions& how, const Options& options);

}  // namespace phleet::host
