#include "bench/checks.hpp"

#include <fmt/format.h>

#include <bit>
#include <numeric>

namespace phleet::bench {
namespace {

Answer answer_of(host::Engine& engine, const Subject& subject) {
  engine.set_weights(subject.weights);
  Answer answer = make_job(subject.task, engine, subject.size)->answer();
  engine.set_weights(subject.weights);
  return answer;
}

Answer on_cpu(const Subject& subject, Precision precision) {
  return answer_of(*host::make_engine(subject.engine.problem(), subject.weights, {Device::cpu, precision}), subject);
}

// What is not finite must be so in both, as a distance is where there are no bodies.
double relative_error(const Figure& got, const Figure& want) {
  if (got.values.size() != want.values.size()) return INFINITY;
  const auto join = [&](double a, double b) { return want.is_vector ? std::hypot(a, b) : std::max(a, b); };
  std::vector<double> errors;
  double size = 0;
  for (std::size_t i = 0; i < want.values.size(); ++i) {
    if (std::isfinite(got.values[i]) && std::isfinite(want.values[i])) {
      errors.push_back(std::abs(got.values[i] - want.values[i]));
      size = join(size, std::abs(want.values[i]));
    } else if (std::isfinite(got.values[i]) || std::isfinite(want.values[i]) || want.is_vector) {
      return INFINITY;
    }
  }
  // Chance does not put outliers side by side, as a fault in one tile of 32 samples does.
  double of_tiles = 0;
  for (auto tile = errors.begin(); want.outliers > 0 && errors.end() - tile >= 32; tile += 32) {
    std::nth_element(tile, tile + 8, tile + 32);
    of_tiles = std::max(of_tiles, tile[8]);
  }
  if (want.outliers > 0) std::ranges::sort(errors);
  const auto spared = static_cast<std::ptrdiff_t>(std::ceil(want.outliers * static_cast<double>(errors.size())));
  const double error = std::accumulate(errors.begin(), errors.end() - spared, of_tiles, join);
  return error == 0 ? 0 : error / std::max(size, want.unit);
}

template <class Tolerance>
Agreement compare(const Answer& got, const Answer& want, Tolerance&& tolerance_of) {
  Agreement worst;
  std::string wrong;
  for (std::size_t f = 0; f < want.size(); ++f) {
    const Agreement one{relative_error(got[f], want[f]), tolerance_of(f) + want[f].resolution};
    if (!(one.error <= one.tolerance))
      wrong += fmt::format("; {} is off by {:.2g}, where {:.2g} is allowed", want[f].name, one.error, one.tolerance);
    if (one.error / one.tolerance >= worst.error / worst.tolerance) worst = one;
  }
  if (!wrong.empty()) throw RunError("wrong answer, against the CPU's in f64" + wrong);
  return worst;
}

void check_that_it_repeats(const Answer& first, const Answer& second) {
  const auto bits = [](double value) { return std::bit_cast<std::uint64_t>(value); };
  for (std::size_t f = 0; f < first.size(); ++f) {
    if (!std::ranges::equal(first[f].values, second[f].values, {}, bits, bits))
      throw RunError("wrong answer: " + first[f].name + " differs between two runs, which suggests a race");
  }
}

void check_statistics(const Subject& subject) {
  const host::Problem& problem = subject.engine.problem();
  const host::Samples samples = samples_of(problem, subject.size);
  const host::Rollout rollout{problem.evaluation, problem.steps};
  const kernels::Summary got = subject.engine.summarise(samples, rollout);
  kernels::Summary want;
  subject.engine.evaluate(samples, rollout, false, [&](host::Evaluated&& run) { want.add(run.outcome); });
  const auto totals = [](const kernels::Totals& t) {
    return std::tuple(t.samples, t.diverged, t.collided, t.unsafe, t.started_in_collision, t.arrived, t.unharmed,
                      t.cost.high, t.closest.low, t.excursion.high);
  };
  const auto count = [](const auto& pair) { return std::pair(pair.first, pair.second.count); };
  constexpr auto sample = &kernels::Outcome::sample;
  for (const auto& [name, agrees] :
       {std::pair{"totals", totals(got.totals) == totals(want.totals)},
        {"histograms", got.closest == want.closest && got.cost == want.cost &&
                           (!problem.has_bounds() || got.excursion == want.excursion)},
        {"colliding pairs", std::ranges::equal(got.pairs, want.pairs, {}, count, count)},
        {"worst samples", std::ranges::equal(got.worst, want.worst, {}, sample, sample)}}) {
    if (!agrees) throw RunError(fmt::format("wrong answer: the device's {} are not those of its own samples", name));
  }
}

}  // namespace

Agreement check_cpu(const Subject& subject) {
  const std::int64_t few = subject.task == Task::restarts ? 2 : subject.engine.problem().node_count() > 100 ? 5 : 33;
  const Subject part{subject.engine, subject.weights, subject.task, std::min(subject.size, few)};
  const Answer want = on_cpu(part, Precision::f64);
  return compare(answer_of(subject.engine, part), want, [&](std::size_t f) { return want[f].is_vector ? 1e-2 : 1e-4; });
}

Agreement check_gpu(const Subject& subject) {
  const Answer got = answer_of(subject.engine, subject);
  const Answer want = on_cpu(subject, Precision::f64);
  // How much a problem amplifies rounding shows in the CPU's own f32.
  const bool is_f32 = subject.engine.precision() == Precision::f32;
  const Answer rounded = is_f32 ? on_cpu(subject, Precision::f32) : Answer{};
  const Agreement agreement = compare(got, want, [&](std::size_t f) {
    return is_f32 ? std::clamp(10 * relative_error(rounded[f], want[f]), 1e-4, 0.05) : 1e-9;
  });
  check_that_it_repeats(got, answer_of(subject.engine, subject));
  if (!has_adjoint(subject.task)) check_statistics(subject);
  return agreement;
}

}  // namespace phleet::bench
