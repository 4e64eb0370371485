// A run is a *close call* if shorter steps could change its verdict, or if it may have missed an extreme by much.
// Each is repeated in f64 with ever shorter steps, until neither is so.
#pragma once

#include "host/analysis/tolerance.hpp"

namespace phleet::host {

// Counts of runs, by what their repetition showed.
struct SecondLooks {
  std::int64_t now_unsafe = 0;
  std::int64_t now_safe = 0;
  std::int64_t off = 0;        // an extreme was past the tolerance
  std::int64_t unsettled = 0;  // no affordable steps showed that it is not

  SecondLooks operator+(const SecondLooks& b) const {
    return {now_unsafe + b.now_unsafe, now_safe + b.now_safe, off + b.off, unsettled + b.unsettled};
  }
};

// Evaluates parts of a job's samples. Unless the problem sets evaluation.substeps, a run whose verdict or extremes
// turn out wrong gets the extremes of its last repetition. No result depends on how the samples are cut into parts.
class CloseCalls {
 public:
  // Without margins, it repeats nothing.
  CloseCalls(Engine& device, const Rollout& rollout, Samples samples, const std::optional<kernels::Margins>& held_to);

  kernels::Summary summarise(std::int64_t first, std::int64_t count);
  std::vector<Evaluated> evaluate_with_states(std::int64_t first, std::int64_t count);

  const SecondLooks& looks() const { return its_looks; }

 private:
  std::vector<kernels::Outcome> repeated(const ScenarioList& scenarios, int factor) const;
  void settle(const std::vector<kernels::Outcome*>& outcomes);
  void refine(std::span<kernels::Outcome* const> outcomes);
  void judge(kernels::Outcome& first, const kernels::Outcome& last, int factor);

  Engine& engine;
  const Problem& problem;
  Rollout job;
  Samples all;
  kernels::Safety safety;
  std::optional<kernels::Margins> margins;
  SecondLooks its_looks;
};

// Of a job with these totals and so many sub-steps. Each is empty if there is nothing to say.
std::string doubt_of(const Problem& problem, const SecondLooks& looks, const kernels::Totals& totals, int substeps);
std::string note_of(const Problem& problem, const SecondLooks& looks);

}  // namespace phleet::host
