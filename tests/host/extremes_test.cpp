// Peaks and turning points that fall between two sub-steps, against the closed form of a damped oscillator.
#include <fmt/format.h>

#include <complex>
#include <numbers>
#include <random>

#include "host/analysis/sweep.hpp"
#include "tests/support/fixtures.hpp"

namespace phleet::tests {
namespace {

using host::make_engine;
using testing::HasSubstr;

PHLEET_ON_BOTH_DEVICES(Extremes);

// A unit mass with q(t) = Re(amplitude · e^(pole · t)).
struct Oscillator {
  double frequency;
  double damping_ratio;

  std::complex<double> pole() const {
    return frequency * std::complex(-damping_ratio, std::sqrt(1 - damping_ratio * damping_ratio));
  }
  std::complex<double> amplitude(double p, double q) const { return {q, (pole().real() * q - p) / pole().imag()}; }

  // The greatest value of such a wave up to that time. No crest after the first can be higher.
  double highest(std::complex<double> wave, double until) const {
    constexpr double pi = std::numbers::pi;
    const auto at = [&](double t) { return (wave * std::exp(pole() * t)).real(); };
    const double crest = std::fmod(2.5 * pi - std::arg(wave * pole()), 2 * pi) / pole().imag();
    return std::max({at(0), at(std::min(crest, until)), at(until)});
  }
  double peak(std::complex<double> wave, double until) const {
    return std::max(highest(wave, until), highest(-wave, until));
  }

  std::string model(const std::string& more) const {
    return fmt::format("models.m = {{ kind = 'point_mass', dimensions = 1, stiffness = {}, damping = {}{} }}\n",
                       frequency * frequency, 2 * damping_ratio * frequency, more);
  }
};

constexpr double horizon_time = 2;
constexpr double safe_distance = 0.5;
constexpr const char* twenty_steps = R"(
  horizon = { duration = 2, steps = 20 }
  controller.kind = "none"
  loss.control_weight = 0
)";

// It is struck, or let go, or both; and one of its states has a bound.
std::string bounded(const Oscillator& o, double p, double q, int entry, double bound) {
  return twenty_steps +
         o.model(fmt::format(fmt::runtime(entry == 0 ? ", bounds = [{}, inf]" : ", bounds = [inf, {}]"), bound)) +
         fmt::format("plant.nodes = [{{ model = 'm', start = [{}, {}] }}]\n", p, q);
}

// It overshoots toward a post, or toward a body at rest. Either is touched at q = edge.
std::string overshooting(const Oscillator& o, double q, double edge, bool is_body) {
  const std::string mover = fmt::format("{{ model = 'm', start = [0, {}] }}", q);
  return twenty_steps + o.model("") + fmt::format("safety.distance = {}\n", safe_distance) +
         (is_body ? fmt::format("plant.nodes = [{0}, {{ model = 'm', start = [0, {1}], target = [0, {1}] }}]\n", mover,
                                edge + safe_distance)
                  : fmt::format("plant.nodes = [{}]\nsafety.obstacles = [{{ center = [{}], radius = 4 }}]\n", mover,
                                edge + 4));
}

struct Judged {
  phleet::Run run;
  std::string doubt;
};

Judged judged(const host::Problem& problem, const Options& options) {
  const auto engine = make_engine(problem, {}, options);
  host::StepCheck check(*engine, problem.steps);
  phleet::Run run = check.evaluate({}).front();
  return {std::move(run), check.conclude().doubt};
}

TEST_P(Extremes, NoneIsOffByOnePercentOrGetsTheWrongVerdictWithoutADoubt) {
  const int count = GetParam() == Device::cpu ? 1200 : 12;
  std::mt19937 random(23);
  const auto uniform = [&](double low, double high) { return std::uniform_real_distribution(low, high)(random); };
  int doubts = 0;
  for (int k = 0; k < count; ++k) {
    const Oscillator o{std::exp(uniform(0.7, GetParam() == Device::cpu ? 4.5 : 2.5)), uniform(0.02, 0.7)};
    // Every other case is within 2% of the edge.
    const double share = k % 2 == 0 ? uniform(0.98, 1.02) : std::exp(uniform(-2, 0.1));
    const bool is_set = k % 5 == 4;
    const std::string& integrator = host::integrator_names[is_set ? random() % 4 : 1 + random() % 3];
    Names overrides{"evaluation.integrator=" + integrator};
    if (is_set) overrides.push_back(fmt::format("evaluation.substeps={}", 1 + random() % 12));

    const bool has_bound = k % 3 != 0;
    const double p = has_bound ? o.frequency * uniform(-1, 1) : 0;
    const double q = has_bound ? uniform(-1, 1) * static_cast<double>(random() % 2) : -uniform(0.5, 6);
    const int entry = static_cast<int>(random() % 2);
    const double peak = o.peak(o.amplitude(p, q) * (entry == 0 ? o.pole() : 1), horizon_time);
    const double turn = o.highest(o.amplitude(p, q), horizon_time);
    const double closest = safe_distance / share;
    const std::string text = has_bound ? bounded(o, p, q, entry, peak / share)
                                       : overshooting(o, q, turn + closest - safe_distance, entry == 0);
    SCOPED_TRACE(fmt::format("{}{}", text, fmt::join(overrides, "\n")));

    const auto [run, doubt] = judged(parsed(text, overrides), k % 4 == 0 ? f64() : f32());
    if (is_set && !doubt.empty()) {
      ++doubts;
      continue;
    }
    ASSERT_EQ(doubt, "");
    if (has_bound) {
      EXPECT_NEAR(run.excursion, share, 0.01 * share);
    } else {
      EXPECT_NEAR(run.closest, closest, 0.01 * safe_distance);
    }
    EXPECT_EQ(run.safe, share < 1);
  }
  EXPECT_LE(doubts, std::ceil(0.8 * count / 5));  // of the fifth whose sub-steps are set
}

// Here the steps are so short that only the peak is missed, and not the motion.
TEST_P(Extremes, EachRunsSlackCoversWhatItMissedAndIsNotFarMore) {
  const Oscillator o{9, 0.2};
  for (const char* integrator : {"rk4", "dopri5"}) {
    const std::string edge = "safety = { distance = 0.5, obstacles = [{ center = [3], radius = 1 }] }\n";
    const host::Problem problem = parsed(bounded(o, 9, 0, 1, 1) + edge + "perturbation.radius = 0.7",
                                         {fmt::format("evaluation={{integrator='{}',substeps=4}}", integrator)});
    const auto engine = make_engine(problem, {}, f64());
    double most_missed = 0;
    for (const host::Evaluated& run : evaluations_of(*engine, drawn(problem, 40))) {
      const std::complex<double> wave = o.amplitude(run.start[0], run.start[1]);
      const double missed = o.peak(wave, horizon_time) - run.outcome.excursion;
      const double nearer = run.outcome.closest - (2.5 - o.highest(wave, horizon_time));
      // A peak in the middle of a sub-step is missed by (ωδ)²/8 of itself. The slack adds half of that.
      const double reserve = 0.55 * std::pow(9 * 0.025, 2) / 8 * run.outcome.excursion;
      EXPECT_GT(run.outcome.excursion_slack, missed - 3e-5);
      EXPECT_LT(run.outcome.excursion_slack, missed + reserve);
      EXPECT_GT(run.outcome.closest_slack, nearer - 3e-5);
      EXPECT_LT(run.outcome.closest_slack, nearer + reserve);
      most_missed = std::max(most_missed, missed);
    }
    EXPECT_GT(most_missed, 3e-3);
  }
}

// The starts differ so little that all runs are within the tolerance of the bound, and about half are over it.
constexpr Oscillator slow_swing{4.1, 0.1};
std::string on_the_edge() {
  return bounded(slow_swing, 1, 0, 1, slow_swing.peak(slow_swing.amplitude(1, 0), horizon_time)) +
         "perturbation.radius = 0.001";
}

TEST_P(Extremes, ASweepGivesEachSampleItsTrueVerdict) {
  const host::Problem problem = parsed(on_the_edge());
  const double bound = problem.nodes[0].model->bounds[1].high;
  std::string said;
  Options options = f32();
  options.on_message = [&](const std::string& message) { said += message; };
  const auto engine = make_engine(problem, {}, options);
  const std::int64_t samples = GetParam() == Device::cpu ? 2000 : 70;

  std::int64_t safe = 0;
  const auto hold_to_closed_form = [&](const phleet::Run& run) {
    const bool is_safe = slow_swing.peak(slow_swing.amplitude(run.start[0], run.start[1]), horizon_time) <= bound;
    EXPECT_EQ(run.safe, is_safe) << run.sample;
    safe += is_safe ? 1 : 0;
  };
  const SweepResult streamed = host::run_sweep(*engine, {.samples = samples, .on_sample = hold_to_closed_form});
  const SweepResult summed = host::run_sweep(*engine, {.samples = samples}, options);
  EXPECT_EQ(streamed.safe, safe);
  EXPECT_EQ(summed.safe, safe);
  EXPECT_EQ(summed.excursion_max, streamed.excursion_max);
  EXPECT_EQ(summed.accuracy.doubt, "");
  EXPECT_EQ(summed.accuracy.substeps, 2);
  EXPECT_THAT(said, HasSubstr("runs unsafe"));
  EXPECT_LT(safe, samples * 7 / 10);
}

TEST_P(Extremes, SubstepsThatWereSetKeepTheirFiguresAndGetADoubt) {
  const host::Problem problem = parsed(on_the_edge(), {"evaluation.substeps=2"});
  const auto engine = make_engine(problem, {}, f32());
  const SweepResult sweep = host::run_sweep(*engine, {.samples = 40});
  const host::Samples same{{}, 0, 40, host::draw_for(problem, kernels::Purpose::sweep)};
  const kernels::Totals plain = engine->summarise(same, {problem.evaluation, problem.steps}).totals;
  EXPECT_EQ(sweep.safe, 40 - plain.unsafe);
  EXPECT_EQ(sweep.excursion_max, plain.excursion.high);
  EXPECT_THAT(sweep.accuracy.doubt, HasSubstr("runs that shorter steps show to be unsafe would pass"));
}

// The fast node is struck in one row, which is not among the first, nor among the worst as the sub-steps see them.
TEST(Slack, APeakIsFoundInARunThatLooksHarmless) {
  const Oscillator fast{24, 0.1};
  const double peak = fast.peak(fast.amplitude(1, 0), horizon_time);
  const std::string text = twenty_steps + fast.model(fmt::format(", bounds = [inf, {}]", peak / 1.03)) + R"(
    models.slow = { kind = "point_mass", dimensions = 1, stiffness = 1, damping = 1, bounds = [inf, 1] }
    safety.distance = 0
    plant.nodes = [{ model = "m", start = [0, 0], state_weights = [0, 0] }, { model = "slow", start = [0, 0.5] }])";
  Starts starts;
  for (int s = 0; s < 2200; ++s) starts.push_back({0, 0, 0, 0.998 - 1e-6 * s});
  starts[2157] = {1, 0, 0, 0};
  const host::Problem problem = parsed(text);
  const SweepResult sweep = host::run_sweep(*make_engine(problem, {}, cpu_f32), {.starts = starts});
  EXPECT_EQ(sweep.safe, 2199);
  EXPECT_EQ(sweep.worst[0].sample, 2157);
  EXPECT_NEAR(sweep.excursion_max, 1.03, 0.0103);

  const host::Problem set = parsed(text, {"evaluation.substeps=2"});
  EXPECT_THAT(host::run_sweep(*make_engine(set, {}, cpu_f32), {.starts = starts}).accuracy.doubt,
              HasSubstr("missed by more than 1% in 1 run"));
}

// The steps damp a fast swing away that only a few runs have. So those look harmless, and have little slack.
TEST(Slack, ASwingThatTheIntegratorLosesInAFewRunsIsFound) {
  const std::string text = R"(
    horizon = { duration = 5, steps = 50 }
    evaluation.integrator = "rk4"
    controller.kind = "none"
    loss.control_weight = 0
    perturbation.radius = 0.02
    disturbance = { kind = "step", amplitude = 900 }
    models.slow = { states = ["x"], quadratic = [[1]], dissipation = [1], ports = [[0]], bounds = 1 }
    plant.nodes = [{ model = "pair", start = [0, 0, 0, 0] }, { model = "slow", start = [0.8] }]
    [models.pair]
    quadratic = [[1, 0, 0, 0], [0, 900, 0, -25], [0, 0, 1, 0], [0, -25, 0, 900]]
    interconnection = [[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 0, -1], [0, 0, 1, 0]]
    dissipation = [0.05, 0, 0.05, 0]
    ports = [[1, 0, 0, 0]]
    bounds = [inf, inf, inf, 0.4]
    state_weights = [0, 0, 0, 0]
    perturbation_scale = 0)";
  for (const char* share : {"disturbance.share=0.03", "disturbance.share=0.0005"}) {
    const host::Problem problem = parsed(text, {share});
    const auto engine = make_engine(problem, {}, cpu_f32);
    const host::Samples same{{}, 0, 10000, host::draw_for(problem, kernels::Purpose::sweep)};
    const kernels::Totals want = engine->summarise(same, {{host::Integrator::dopri5, 16}, problem.steps}).totals;
    const SweepResult got = host::run_sweep(*engine, {});
    EXPECT_GT(want.unsafe, 0);
    EXPECT_EQ(got.safe, 10000 - want.unsafe) << share;
    EXPECT_NEAR(got.excursion_max, want.excursion.high, 0.01 * want.excursion.high);
  }
}

// Their masses and springs differ, so the run that the steps serve worst is seldom among those that look worst.
TEST(Slack, EverySampleOfASweepIsWithinOnePercent) {
  std::mt19937 random(7);
  const auto uniform = [&](double low, double high) { return std::uniform_real_distribution(low, high)(random); };
  for (int k = 0; k < 20; ++k) {
    const Oscillator o{std::exp(uniform(1.5, 3.5)), uniform(0.01, 0.2)};
    const host::Problem problem = parsed(
        bounded(o, o.frequency, 0, 1, 1.1),
        {"models.m.spread={mass=0.6,stiffness=0.6}", "evaluation.integrator=" + host::integrator_names[1 + k % 3]});
    const auto engine = make_engine(problem, {}, cpu_f32);
    std::vector<phleet::Run> runs;
    const SweepResult sweep =
        host::run_sweep(*engine, {.samples = 100, .on_sample = [&](const phleet::Run& run) { runs.push_back(run); }});
    ASSERT_EQ(sweep.accuracy.doubt, "");
    for (const phleet::Run& run : runs) {
      const Vector factors =
          engine->materialise(host::Samples::of({run.scenario.get(), 1}), 1, host::Detail::whole)[0].factors;
      const double mass = factors[kernels::Factor::mass];
      const double frequency = o.frequency * std::sqrt(factors[kernels::Factor::stiffness] / mass);
      const Oscillator own{frequency, o.damping_ratio * o.frequency / frequency / mass};
      const double want = own.peak(own.amplitude(o.frequency / mass, 0), horizon_time) / 1.1;
      EXPECT_NEAR(run.excursion, want, 0.01 * want);
      EXPECT_EQ(run.safe, want <= 1);
    }
  }
}

// The second differences of such a run are not small, but within each sub-step it is almost straight.
TEST(Slack, AnInputThatJumpsIsNoCurvature) {
  const host::Problem problem = parsed(std::string(twenty_steps) + R"(
    models.m = { kind = "point_mass", dimensions = 1, stiffness = 0, damping = 0, bounds = [1, inf] }
    plant.nodes = [{ model = "m", start = [0, 0] }]
    disturbance = { kind = "gust", amplitude = 2, hold = 0.1 })");
  for (const host::Evaluated& run : evaluations_of(*make_engine(problem, {}, cpu_f64), drawn(problem, 20))) {
    EXPECT_GT(run.outcome.excursion, 0.05);
    EXPECT_LT(run.outcome.excursion_slack, 1e-12);
  }
}

}  // namespace
}  // namespace phleet::tests
