#include "host/analysis/runaway.hpp"

#include <fmt/format.h>

#include "host/analysis/tolerance.hpp"
#include "host/problem/local.hpp"
#include "host/problem/names.hpp"

namespace phleet::host {
namespace {

// How much a run has grown by some time.
struct Grown {
  double energy = 0;            // its greatest rise from an earlier low
  std::vector<double> state{};  // the greatest change of each entry
};

// In twice the time, a steady inflow doubles the energy. A body that coasts doubles its distance, and is no runaway.
struct Growth {
  std::vector<double> start;
  Grown halfway;
  Grown end;
  kernels::Extent energy;
  double time = 0;
  bool overflows = false;

  int furthest() const { return static_cast<int>(std::ranges::max_element(end.state) - end.state.begin()); }
  // Noise and rounding raise an energy too, but by little of its range and its size.
  bool energy_rises() const {
    return end.energy >
           std::max({1.5 * halfway.energy, 0.1 * (energy.high - energy.low), 1e-9 * std::abs(energy.high)});
  }
  // The entries that gather speed. Far ahead of a wave, all do.
  std::vector<int> speeding() const {
    const double least = 1e-6 * end.state[furthest()];
    std::vector<int> entries;
    for (int k = 0; k < std::ssize(start); ++k) {
      if (end.state[k] > std::max({2.5 * halfway.state[k], least, 1e-9 * std::abs(start[k])})) entries.push_back(k);
    }
    return entries;
  }
};

// For each node, whether its controller reaches a port through any number of links.
std::vector<bool> acting_nodes(const Problem& problem) {
  std::vector<bool> acts(problem.node_count());
  std::vector<int> reached;
  const auto reach = [&](int node) {
    if (!acts[node]) reached.push_back(node);
    acts[node] = true;
  };
  for (int i = 0; i < problem.node_count(); ++i) {
    if (problem.nodes[i].model->outputs > 0) reach(i);
  }
  while (!reached.empty() && problem.controller.q > 0) {
    const int node = reached.back();
    reached.pop_back();
    for (const Neighbourhoods* near : {&problem.controller.linked, &problem.controller.sources})
      std::ranges::for_each((*near)[node], reach);
  }
  return acts;
}

Growth growth_of(Engine& engine, const Scenario& scenario, const Rollout& rollout) {
  constexpr int points = 32;
  const Problem& problem = engine.problem();
  const int every = std::max(rollout.steps / points, 1);
  const std::vector<bool> acts = acting_nodes(problem);
  Growth growth;
  engine.trace(scenario, rollout, every, [&](Snapshot&& at) {
    // A controller that moves nothing may do as it likes.
    for (int k = problem.states; k < problem.first_memory(); ++k) {
      if (!acts[(k - problem.states) / problem.controller.q]) at.state[k] = 0;
    }
    // To follow a target is no growth.
    if (problem.reads_time) {
      const std::vector<double> motion = motion_at(problem, at.step * problem.step());
      for (std::size_t k = 0; k < motion.size(); ++k) at.state[k] -= motion[k];
    }
    if (growth.start.empty()) {
      growth.start = at.state;
      growth.halfway.state = growth.end.state = std::vector<double>(at.state.size());
    }
    const auto is_finite = [](double value) { return std::isfinite(value); };
    growth.overflows = growth.overflows || !std::ranges::all_of(at.state, is_finite);
    if (growth.overflows) return;
    if (is_finite(at.energy)) {
      growth.energy = growth.energy + kernels::Extent{at.energy, at.energy};
      growth.end.energy = std::max(growth.end.energy, at.energy - growth.energy.low);
    }
    for (std::size_t k = 0; k < at.state.size(); ++k)
      growth.end.state[k] = std::max(growth.end.state[k], std::abs(at.state[k] - growth.start[k]));
    growth.time = at.step * problem.step();
    if (2 * at.step < rollout.steps + every) growth.halfway = growth.end;
  });
  return growth;
}

// What has grown in every one of a run's lengths.
struct Lasting {
  bool energy;
  std::vector<int> entries;

  explicit Lasting(const Growth& first) : energy(first.energy_rises()), entries(first.speeding()) {}
  void keep_those_of(const Growth& longer) {
    if (longer.overflows) return;
    energy = energy && longer.energy_rises();
    std::erase_if(entries, [still = longer.speeding()](int k) { return !std::ranges::binary_search(still, k); });
  }
  bool is_empty() const { return !energy && entries.empty(); }
};

}  // namespace

std::string runaway_doubt(Engine& engine, const Scenario& scenario, std::int64_t sample, const Rollout& rollout) {
  constexpr int most_factor = 64;
  const Problem& problem = engine.problem();
  Engine& exact = engine.in_f64();
  const Growth own = growth_of(exact, scenario, rollout);
  Lasting lasting(own);
  // While the weights still change, so does the meaning of the energy.
  const Rollout whole{rollout.integration, std::max(rollout.steps, problem.steps)};
  Growth last = own;
  for (int factor = 2; factor <= most_factor && can_prolong(problem, whole, factor); factor *= 2) {
    if (lasting.is_empty() || last.overflows) break;
    last = growth_of(exact, scenario, {whole.integration, factor * whole.steps});
    lasting.keep_those_of(last);
  }
  if (lasting.is_empty()) return {};
  // By now a runaway leads all entries, and has not slowed as a slow plant does on its way to rest.
  const int entry = last.furthest();
  const bool speeds = std::ranges::binary_search(lasting.entries, entry);
  const bool is_steady = lasting.energy && last.end.state[entry] > 1.9 * last.halfway.state[entry];
  if (!speeds && !is_steady) return {};
  // An integrator can feed a lossless plant too, but at most half as much with half the sub-step.
  const Growth finer =
      growth_of(exact, scenario, {{rollout.integration.integrator, 2 * rollout.integration.substeps}, rollout.steps});
  const bool is_fed = lasting.energy && finer.end.energy > 0.7 * own.end.energy;
  if (!finer.overflows && !is_fed && !std::ranges::binary_search(finer.speeding(), entry)) return {};

  return fmt::format(
      "run {} keeps growing: by t = {:g}, {} has moved by {:.2g}{}{}. `phleet stability` gives the loop's "
      "poles{}{}",
      sample, own.time, entry_text(problem, entry), own.end.state[entry],
      lasting.energy ? fmt::format(", and the energy has risen by {:.2g}", own.end.energy) : "",
      last.time > own.time ? fmt::format(". It goes on so until t = {:g} at least", last.time) : "",
      problem.is_sampled() ? ", and the sampling.rate and delay that it tolerates" : "",
      problem.is_disturbed() || !scenario.disturbance.empty()
          ? ". If it is stable, the disturbance may be more than the plant and its inputs can hold"
          : "");
}

}  // namespace phleet::host
