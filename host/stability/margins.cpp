#include "host/stability/margins.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/io/limits.hpp"

namespace phleet::host::stability {

// A mode at half the sample rate feels whether a delay is odd or even, so the nearest ticks are all tried.
constexpr int single_ticks = 3;

Timing timing_of(const Problem& problem) {
  if (!problem.is_sampled()) return {};
  return {1 / problem.sampling.rate, problem.sampling.delay_ticks / problem.sampling.rate};
}

std::vector<Block> blocks_at(const Rest& rest, double latency, double period) {
  constexpr double most_waiting = 2e6;
  const double ticks = period > 0 ? ticks_of_delay(latency, 1 / period) : 0;
  if (ticks * static_cast<double>(rest.slopes.b.cols()) > most_waiting)
    throw TooLarge("too many inputs are on their way. Lower sampling.latency or sampling.rate, or take fewer nodes");
  const LinearLoop loop = rest.slopes.loop(static_cast<int>(ticks), period);
  std::vector<bool> counts = rest.counts;
  counts.resize(loop.own.rows());
  return blocks_of(loop, counts);
}

MarginSearch::MarginSearch(const Problem& source, const Rest& at, const std::vector<Block>& parts, bool is_stable,
                           Effort each_trial)
    : problem(source), rest(at), blocks(parts), is_stable_as_given(is_stable), effort(std::move(each_trial)) {
  std::size_t states = 0;
  for (const Block& block : blocks) {
    hears = hears || block.loop.heard.nonZeros() > 0;
    if (block.loop.heard.nonZeros() + block.loop.own.nonZeros() == 0) continue;
    holds = true;
    speed = std::max(speed, block.speed);
    states += block.states.size();
  }
  ratio = std::exp2(states <= 40 ? 0.0625 : states <= 400 ? 0.25 : 1);
  precision = states <= 400 ? 1e-5 : 1e-2;
}

bool MarginSearch::is_stable_at(Timing timing, double latency) {
  const bool differs = latency != problem.sampling.latency || (latency > 0 && timing.period != problem.period());
  const std::vector<Block> others = differs ? blocks_at(rest, latency, timing.period) : std::vector<Block>{};
  double missed = 0;
  const double all_states = states_in(differs ? others : blocks);
  for (const Block& block : differs ? others : blocks) {
    if (is_stable_as_given && block.loop.heard.nonZeros() + block.loop.own.nonZeros() == 0) continue;
    Effort share = effort;
    share.products *= static_cast<double>(block.states.size()) / all_states;
    const TimedLoop loop(block, timing, effort.should_stop);
    if (block.states.front() == culprit.block) {
      // A mode that the sampling makes keeps its place on the unit circle, and any other its frequency.
      const bool follows_rate = timing.period > 0 && std::abs(culprit.pole.imag()) * culprit.period > 2;
      share.suspect = culprit.pole * (follows_rate ? culprit.period / timing.period : 1);
    }
    const Poles poles = poles_of(loop, share);
    const auto rightmost = std::ranges::max_element(poles.values, {}, [](Complex pole) { return pole.real(); });
    if (rightmost != poles.values.end() && rightmost->real() > 0) {
      culprit = {block.states.front(), *rightmost, timing.period};
      return false;
    }
    if (poles.unseen > loop.tolerance()) missed = std::max(missed, poles.unseen);
  }
  unseen = std::max(unseen, missed);
  return true;
}

Timing MarginSearch::at_rate(double rate, double delay) const { return {1 / rate, ticks_of_delay(delay, rate) / rate}; }

double MarginSearch::geometric_middle(double a, double b) const {
  if (std::abs(a - b) <= precision * std::max(a, b) || b < 1e-9 / speed) return NAN;
  return a > 0 ? std::sqrt(a * b) : b / 8;
}

Margin MarginSearch::first_loss(const char* name, double stable, const std::vector<double>& steps,
                                const std::function<Timing(double)>& timing_at,
                                const std::function<double(double, double)>& between) {
  unseen = 0;
  double unstable = NAN;
  const auto attempt = [&](double value) { (is_stable_at(timing_at(value)) ? stable : unstable) = value; };
  try {
    for (auto step = steps.begin(); step != steps.end() && std::isnan(unstable); ++step) attempt(*step);
    while (!std::isnan(unstable) && !std::isnan(between(stable, unstable))) attempt(between(stable, unstable));
  } catch (const TooLarge&) {
    doubts.push_back(fmt::format("the search for the {} ended at {:.3g}, as the loop is too large", name, stable));
  }
  if (unseen > 0) {
    doubts.push_back(
        fmt::format("the search for the {} may have missed a growth of up to about {:.1g} per second", name, unseen));
  }
  if (std::isnan(unstable)) return {.outcome = Margin::Outcome::beyond, .stable_to = stable};
  return {Margin::Outcome::found, stable, stable};
}

Margin MarginSearch::delay() {
  if (problem.controller.q > 0 && problem.controller.energy_hops > 0) return {};  // the model has no delay for it
  const Timing own = timing_of(problem);
  if (!is_stable_as_given && (own.delay == 0 || !is_stable_at({own.period, 0}))) return {Margin::Outcome::none};
  if (!hears) return {.outcome = Margin::Outcome::beyond, .stable_to = INFINITY};
  const double longest = is_stable_as_given ? std::max(problem.duration, 2 * own.delay) : own.delay;
  std::vector<double> steps;
  if (!problem.is_sampled()) {
    for (double delay = longest; steps.empty() || delay > 0.25 / speed; delay /= ratio) steps.push_back(delay);
    std::ranges::reverse(steps);
    return first_loss(
        "delay margin", 0, steps, [](double delay) { return Timing{0, delay}; },
        [&](double a, double b) { return geometric_middle(a, b); });
  }
  const double rate = problem.sampling.rate;
  const double first = is_stable_as_given ? problem.sampling.delay_ticks : 0;
  const double last = std::min<double>(std::round(longest * rate), limits::delay_ticks);
  for (double ticks = first; ticks < last;) {
    ticks = std::min(std::max(ticks + 1, ticks < first + single_ticks ? 0 : std::floor(ticks * ratio)), last);
    steps.push_back(ticks / rate);
  }
  return first_loss(
      "delay margin", first / rate, steps, [&](double delay) { return Timing{own.period, delay}; },
      [&](double a, double b) { return (b - a) * rate > 1.5 ? std::round((a + b) * rate / 2) / rate : NAN; });
}

Margin MarginSearch::rate() {
  if (!holds && !is_stable_as_given) return {Margin::Outcome::none};
  if (!holds) return {.outcome = Margin::Outcome::beyond, .stable_to = 0};
  const double delay = hears ? problem.sampling.delay : 0;
  double top = problem.sampling.rate;
  if (!is_stable_as_given || !problem.is_sampled()) {
    if (delay == 0 && !is_stable_as_given && (!problem.is_sampled() || !is_stable_at({})))
      return {Margin::Outcome::none};
    // A mode of frequency ω that decays at σ needs a rate of about ω² / 2σ.
    const double latency = problem.sampling.latency;
    const double highest = latency > 0 ? std::max(16 / latency, 4 * top)
                           : delay > 0 ? std::max(256 / delay, 4 * top)
                                       : 1e7 * speed;
    top = std::min(std::max(2 * speed, 2 * top), highest);
    while (!is_stable_at(at_rate(top, delay))) {
      if (top >= highest) return {Margin::Outcome::none};
      top = std::min(4 * top, highest);
    }
  }
  const double lowest = is_stable_as_given ? std::min(1 / problem.duration, top / 2) : problem.sampling.rate;
  std::vector<double> steps{lowest};
  for (double rate = top / ratio; rate > lowest; rate /= ratio) steps.push_back(rate);
  // Just above these rates the delay is rounded up by a whole tick, which is the worst.
  for (const double late : {delay, problem.sampling.latency}) {
    for (int ticks = 1; late > 0 && ticks * (ratio - 1) <= 1; ++ticks) {
      const double rate = (ticks + 1e-5) / late;
      if (rate > lowest && rate < top) steps.push_back(rate);
    }
  }
  std::ranges::sort(steps, std::greater{});
  return first_loss(
      "least rate", top, steps, [&](double rate) { return at_rate(rate, delay); },
      [&](double a, double b) { return std::abs(a - b) <= precision * a ? NAN : std::sqrt(a * b); });
}

std::optional<double> MarginSearch::shorter_delay_that_upsets() {
  const double period = timing_of(problem).period;
  const int own = hears ? problem.sampling.delay_ticks : 0;
  for (int ticks = own; ticks > 0;) {
    ticks = ticks > own - single_ticks || ticks <= single_ticks ? ticks - 1 : static_cast<int>(ticks / ratio);
    if (!is_stable_at({period, ticks * period})) return ticks * period;
  }
  return {};
}

Names MarginSearch::remedy() {
  if (!problem.is_sampled()) return {};
  const SamplingSpec& sampling = problem.sampling;
  const auto delay_key = [&](int ticks) { return fmt::format("sampling.delay={:.12g}", ticks / sampling.rate); };
  try {
    for (int ticks = sampling.delay_ticks; ticks > 0 && hears;) {
      ticks /= 2;
      if (is_stable_at({1 / sampling.rate, ticks / sampling.rate})) return {delay_key(ticks)};
    }
    for (int ticks = sampling.latency_ticks; ticks > 0;) {
      ticks /= 2;
      if (is_stable_at(timing_of(problem), ticks / sampling.rate))
        return {fmt::format("sampling.latency={:.12g}", ticks / sampling.rate)};
    }
    // Multiples of the rate keep a whole number of ticks in a step.
    for (const bool keeps_delay : {true, false}) {
      const double delay = keeps_delay ? sampling.delay : 0;
      for (int times = 2; times <= (delay + sampling.latency > 0 ? 4 : 1024) && sampling.ticks * times <= limits::ticks;
           times *= 2) {
        if (!is_stable_at(at_rate(times * sampling.rate, delay))) continue;
        const std::string rate_key = fmt::format("sampling.rate={}", times * sampling.rate);
        return keeps_delay ? Names{rate_key} : Names{rate_key, delay_key(0)};
      }
      if (sampling.delay == 0) break;
    }
  } catch (const TooLarge&) {
    doubts.emplace_back("the search for a remedy was cut short, as the loop is too large");
  }
  return {};
}

}  // namespace phleet::host::stability
