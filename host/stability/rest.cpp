#include "host/stability/rest.hpp"

#include <algorithm>

#include "host/analysis/stiffness.hpp"
#include "host/expressions/connection_form.hpp"
#include "host/io/limits.hpp"
#include "host/problem/local.hpp"

namespace phleet::host::stability {
namespace {

// The run takes its own steps, so that no setting of the training moves the rest.
Integration integration_of_run(const Problem& problem, const Weights& weights) {
  const double needed = 2 * stable_substeps(problem, weights, Integrator::rk4);
  const double least = problem.senses() && !problem.is_sampled() ? 8 : 1;  // a barrier is stiff only on the way
  return {Integrator::rk4, static_cast<int>(std::fmin(std::fmax(needed, least), limits::substeps))};
}

double work_of(const Problem& problem, const Weights& weights, Integration integration) {
  const double stage = problem.closed_loop_states() + (problem.senses() ? 50.0 * problem.bodies : 0) +
                       static_cast<double>(weights.values.size()) / problem.controller.slices / 8;
  return 4 * stage * problem.steps * static_cast<double>(problem.substeps_in_step(integration));
}

constexpr double most_horizons = 32;

int stride_of(const Problem& problem) { return std::max(problem.steps / 4, 1); }

// Once the loss has ended, and the signals have their last values. It is 0 if nothing depends on the time.
int step_of_freezing(const Problem& problem) {
  if (!problem.reads_time) return 0;
  double last = 0;
  const auto note = [&](const std::vector<Signal>& signals) {
    for (const Signal& signal : signals) last = std::max(last, signal.times.back());
  };
  for (const Node& node : problem.nodes) note(node.model->signals);
  for (const auto& form : problem.connection_kinds) note(form->signal_values);
  const double steps = std::max<double>(problem.steps + problem.tail,
                                        std::min(last / problem.step() + 1, most_horizons * problem.steps));
  return static_cast<int>(std::ceil(steps / stride_of(problem))) * stride_of(problem);
}

Problem frozen_in_time(Problem problem) {
  if (problem.reads_time) problem.frozen_time = step_of_freezing(problem) * problem.step();
  return problem;
}

class RestSearch {
 public:
  RestSearch(const Problem& source, const Weights& frozen, const Options& general)
      : moving(source),
        problem(frozen_in_time(source)),
        weights(frozen),
        options(general),
        linearizer(problem, frozen, general) {
    start = problem.start();
    target = problem.target();
    rest.time = problem.frozen_time;
    if (rest.time) {
      const std::vector<double> first = motion_at(problem, 0);
      const std::vector<double> last = motion_at(problem, *rest.time);
      for (int k = 0; k < problem.states; ++k) {
        start[k] += last[k] - first[k];
        target[k] += last[k];
      }
    }
    rest.target = target;
    const std::vector<double>& xi = problem.controller.initial_state;
    for (int i = 0; i < problem.node_count(); ++i) start.insert(start.end(), xi.begin(), xi.end());
    start.resize(problem.closed_loop_states());
    target.resize(start.size());
    sizes = problem.state_sizes;
    sizes.resize(start.size(), 1);
    for (std::size_t k = 0; k < sizes.size(); ++k)
      sizes[k] = std::max(std::isnormal(sizes[k]) ? sizes[k] : 1, std::abs(start[k] - target[k]));
    find_states_that_count();
  }

  Rest find(double work, const std::function<bool(const Rest&)>& is_stable) {
    Integration integration = integration_of_run(problem, weights);
    // The steps that suit the start and the target may be too long on the way.
    for (int attempt = 0; attempt < 3; ++attempt, integration.substeps *= 4) {
      const double horizons = work / work_of(problem, weights, integration);
      if (attempt > 0 && (horizons < 1 || integration.substeps > limits::substeps)) break;
      follow(integration, horizons);
      if (!rest.runs_away) break;
    }
    rest.is_found = (!rest.runs_away && settle(end)) || settle(calmest) || settle(start);
    if (!rest.is_found) rest.is_found = rest.is_of_target = settle(target, true);
    if (!rest.is_found) return rest;
    Rest chosen = located();
    if (chosen.runs_away) return chosen;
    // From a run that still swings, the search can land on a saddle that the run never comes to.
    const bool may_be_astray = chosen.is_far() && !is_stable(chosen);
    for (const std::vector<double>* from : {&mean, &calmest, &start}) {
      if (!may_be_astray || !settle(*from)) continue;
      Rest other = located();
      if (other.outside > 0.05 || distance(other.state, chosen.state) < 0.05 || !is_stable(other)) continue;
      chosen = std::move(other);
      chosen.is_of_target = false;
      break;
    }
    const double offset = offset_of(chosen.state);
    if (offset > 0.05 && settle(target, true) && offset_of(rest.state) < offset / 4)
      chosen.leaves_target = !is_stable(located());
    return chosen;
  }

 private:
  // The rest that was last settled on, as it lies to the run.
  Rest located() const {
    Rest found = rest;
    found.distance = distance(end, rest.state);
    found.travel = distance(lowest, highest);
    found.outside = extent([&](int k) { return rest.state[k] - std::clamp(rest.state[k], lowest[k], highest[k]); });
    for (std::size_t k = 0; k < start.size(); ++k) {
      if (!rest.counts[k]) found.state[k] = start[k];
    }
    return found;
  }

  // Of the plant from its target.
  double offset_of(const std::vector<double>& z) const {
    return extent([&](int k) { return k < problem.states ? z[k] - target[k] : 0; });
  }

  // The slopes at two states of no special kind show what acts on what. Limits are left out, as they can be left.
  void find_states_that_count() {
    const bool has_more = problem.closed_loop_states() > problem.states;
    std::optional<Linearizer> unlimited;
    if (has_more && problem.has_input_limits) unlimited.emplace(without_limits(problem), weights, options);
    const Linearizer& free = unlimited ? *unlimited : linearizer;
    Neighbourhoods reads(start.size());
    const Vector noise = scattered(std::ssize(start));
    for (std::vector<double> z : {start, target}) {
      if (!has_more) break;
      for (int k = 0; k < noise.size(); ++k) z[k] += 0.01 * sizes[k] * noise[k];
      for_each_entry(free.slopes_at(free.field_at(z)).loop().whole(),
                     [&](int r, int c, double) { reads[r].push_back(c); });
    }
    rest.counts.resize(start.size());
    std::vector<int> open;
    const auto reach = [&](int k) {
      if (!rest.counts[k]) open.push_back(k);
      rest.counts[k] = true;
    };
    for (int k = 0; k < problem.states; ++k) reach(k);
    while (!open.empty()) {
      const int k = open.back();
      open.pop_back();
      std::ranges::for_each(reads[k], reach);
    }
  }

  // The greatest entry, in the states' sizes; infinite if one is not finite.
  template <class Entry>
  double extent(Entry&& entry) const {
    double most = 0;
    for (int k = 0; k < std::ssize(sizes); ++k) {
      const double share = rest.counts[k] ? std::abs(entry(k)) / sizes[k] : 0;
      most = std::max(most, std::isnan(share) ? INFINITY : share);
    }
    return most;
  }
  double distance(const std::vector<double>& a, const std::vector<double>& b) const {
    return extent([&](int k) { return a[k] - b[k]; });
  }

  // The true loop decides between several rests, and gives conserved quantities their values.
  void follow(Integration integration, double horizons) {
    const auto engine = make_engine(problem, weights, options);
    const int freezing = step_of_freezing(moving);
    const auto until_frozen = freezing > 0 ? make_engine(moving, weights, options) : nullptr;
    const int stride = stride_of(problem);
    const int first = std::max(problem.steps, freezing);
    const double last = first + problem.steps * (std::clamp(horizons, 1.0, most_horizons) - 1);
    std::vector<double> radio;
    double least_speed = INFINITY;
    mean = lowest = highest = calmest = end = start;
    int seen = 0;
    for (int step = 0, calm_strides = 0; step < last && calm_strides < 2; step += stride) {
      stop_if_asked(options.should_stop);
      Snapshot at;
      (step < freezing ? until_frozen : engine)
          ->trace_on({step == 0 ? moving.start() : end}, radio, {integration, stride, step}, stride,
                     [&](Snapshot&& s) { at = std::move(s); });
      // Nothing else says how large a memory or a lagging input is.
      for (int k = problem.first_memory(); k < std::ssize(sizes) && step == 0; ++k)
        sizes[k] = std::fmax(1, std::abs(at.state[k]));
      rest.runs_away = distance(at.state, target) > 1e8;
      if (rest.runs_away) return;
      // States that do not count may grow without limit.
      for (std::size_t k = 0; k < end.size(); ++k) end[k] = rest.counts[k] ? at.state[k] : start[k];
      if (step + stride < first) continue;
      if (++seen == 1) lowest = highest = end;
      for (std::size_t k = 0; k < end.size(); ++k) {
        mean[k] += (end[k] - mean[k]) / seen;
        lowest[k] = std::min(lowest[k], end[k]);
        highest[k] = std::max(highest[k], end[k]);
      }
      rest.followed = (step + stride - first) * problem.step();
      const double speed = extent([&](int k) { return at.rate[k]; });
      if (speed < least_speed) calmest = end;
      least_speed = std::min(least_speed, speed);
      calm_strides = speed * problem.duration < 1e-6 ? calm_strides + 1 : 0;
    }
  }

  // In the states' sizes, and 0 for those that do not count.
  Vector scaled_rate(const Snapshot& at) const {
    Vector rate(sizes.size());
    for (int k = 0; k < rate.size(); ++k) rate[k] = rest.counts[k] ? at.rate[k] / sizes[k] : 0;
    return rate;
  }

  Sparse scaled_jacobian(const Slopes& slopes) const {
    Entries entries;
    for_each_entry(slopes.loop().whole(), [&](int r, int c, double slope) {
      if (rest.counts[r] && rest.counts[c]) entries.emplace_back(r, c, slope * sizes[c] / sizes[r]);
    });
    return sparse_of(std::ssize(sizes), std::ssize(sizes), entries);
  }

  // The greatest rate, as a share of what a change of the states by their sizes would make of it. A rate that hardly
  // depends on them, as at a limit, is held to the horizon instead. So a drift stays a drift, however far it has gone.
  double residual(const Snapshot& at, const Vector& rate, const Sparse& jacobian) const {
    Vector reach = Vector::Constant(rate.size(), 1e-3 / problem.duration);
    for_each_entry(jacobian, [&](int r, int c, double slope) {
      reach[r] += std::abs(slope) * (1 + 1e-3 * std::abs(at.state[c]) / sizes[c]);
    });
    return rate.allFinite() && reach.allFinite() ? rate.cwiseAbs().cwiseQuotient(reach).maxCoeff() : INFINITY;
  }

  // Pseudo-transient continuation: implicit Euler steps (I/τ − J) Δ = f, with τ growing until they are Newton's. They
  // keep what the loop conserves, although J is singular then, and reach an unstable rest as well as a stable one.
  bool settle(const std::vector<double>& from, bool as_newton = false) {
    constexpr int most_steps = 100;
    constexpr double goal = 1e-14;
    constexpr double enough = 1e-11;
    const Sparse unit = identity(std::ssize(sizes));
    Snapshot at = linearizer.field_at(from);
    double tau = as_newton ? INFINITY : problem.duration / 10;
    double best = enough;
    for (int steps = 0, stalls = 0; steps < most_steps && stalls < 3;) {
      Slopes slopes = linearizer.slopes_at(at);
      const Sparse jacobian = scaled_jacobian(slopes);
      const Vector rate = scaled_rate(at);
      const double error = residual(at, rate, jacobian);
      if (!std::isfinite(error)) break;
      stalls += best < enough && error > best / 2 ? 1 : 0;
      if (error < best) {
        best = error;
        rest.state = at.state;
        rest.input = inputs_of(problem, at);
        rest.shares = at.shares;
        rest.slopes = std::move(slopes);
      }
      if (error <= goal) break;
      // A long step turns the rounding of f into a change of what is conserved, so only a creeping mode gets one.
      tau = std::min(tau, (error < enough ? 1e9 : 1e14) / std::max(row_norm(jacobian), 1 / problem.duration));
      for (bool is_taken = false; !is_taken && steps < most_steps; ++steps) {
        stop_if_asked(options.should_stop);
        const Factors<double> factors({{1 / tau, &unit}, {-1, &jacobian}});
        const Vector move = factors.solve(rate);
        const double length = move.lpNorm<Eigen::Infinity>();
        if (move.allFinite() && length < 1e8) {
          std::vector<double> z = at.state;
          for (int k = 0; k < move.size(); ++k) z[k] += move[k] * sizes[k];
          Snapshot next = linearizer.field_at(z);
          // What the linear model has missed, as a step.
          const Vector miss = factors.solve(scaled_rate(next) - move / tau);
          is_taken = miss.allFinite() && (miss.lpNorm<Eigen::Infinity>() <= length / 2 || length < 1e-7);
          if (is_taken) at = std::move(next);
        }
        tau *= is_taken ? 7 : 0.2;
      }
      if (distance(at.state, target) > 1e6) break;
    }
    return best < enough;
  }

  const Problem& moving;
  Problem problem;  // the same, from the time at which it is frozen
  const Weights& weights;
  const Options& options;
  Linearizer linearizer;
  std::vector<double> start;  // these are closed-loop states
  std::vector<double> target;
  std::vector<double> sizes;
  std::vector<double> calmest;  // these are of the run after the horizon
  std::vector<double> mean;
  std::vector<double> lowest;
  std::vector<double> highest;
  std::vector<double> end;
  Rest rest;
};

}  // namespace

double work_of_horizon(const Problem& problem, const Weights& weights) {
  return work_of(problem, weights, integration_of_run(problem, weights));
}

Rest find_rest(const Problem& problem, const Weights& weights, const Options& options, double work,
               const std::function<bool(const Rest&)>& is_stable) {
  return RestSearch(problem, weights, options).find(work, is_stable);
}

}  // namespace phleet::host::stability
