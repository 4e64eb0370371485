#include "host/analysis/certificate.hpp"
#include "host/analysis/search.hpp"
#include "host/analysis/search_space.hpp"
#include "host/analysis/stiffness.hpp"
#include "host/analysis/sweep.hpp"
#include "host/problem/spectrum.hpp"
#include "tests/support/library.hpp"
#include "tests/support/random_problems.hpp"

namespace phleet::tests {
namespace {

using host::make_engine;
using testing::HasSubstr;

PHLEET_ON_BOTH_DEVICES(Analysis);

TEST(ClopperPearson, MatchesClosedFormsAndATable) {
  EXPECT_NEAR(host::clopper_pearson(1000, 1000).low, std::pow(0.025, 1e-3), 1e-14);
  EXPECT_EQ(host::clopper_pearson(1000, 1000).high, 1);
  EXPECT_NEAR(host::clopper_pearson(0, 10).high, 1 - std::pow(0.025, 0.1), 1e-14);
  EXPECT_NEAR(host::clopper_pearson(5, 10).low, 0.187086, 1e-6);
  EXPECT_NEAR(host::clopper_pearson(5, 10).high, 0.812914, 1e-6);
  EXPECT_NEAR(1 - host::clopper_pearson(1'000'000'000'000, 1'000'000'000'000).low, 3.6889e-12, 1e-15);
}

TEST_P(Analysis, ASweepSumsUpItsSamples) {
  constexpr int samples = 500;
  const host::Problem problem = parsed(random_fleet(4, 3, 2), {"perturbation.radius=0.8"});
  const auto engine = make_engine(problem, random_weights(problem, 4), f32());
  std::vector<phleet::Run> runs;
  host::run_sweep(*engine, {.samples = samples, .on_sample = [&](const phleet::Run& run) { runs.push_back(run); }});
  const SweepResult sweep = host::run_sweep(*engine, {.samples = samples});
  ASSERT_EQ(runs.size(), samples);
  EXPECT_EQ(sweep.collision_free, std::ranges::count(runs, true, &phleet::Run::collision_free));
  ASSERT_THAT(sweep.collision_free, testing::AllOf(testing::Gt(20), testing::Lt(samples - 20)));

  std::int64_t collided = 0;
  for (const SweepResult::Collisions& pair : sweep.collisions) {
    Vector times;
    for (const phleet::Run& run : runs) {
      const Encounter& e = run.encounter;
      if (!run.collision_free && e.node == pair.encounter.node && e.other_node == pair.encounter.other_node &&
          e.obstacle == pair.encounter.obstacle) {
        times.push_back(run.time);
      }
    }
    ASSERT_EQ(pair.count, times.size());
    EXPECT_DOUBLE_EQ(pair.latest, std::ranges::max(times));
    collided += pair.count;
  }
  EXPECT_EQ(collided + sweep.collision_free, samples);

  std::ranges::stable_sort(runs, {}, &phleet::Run::closest);
  EXPECT_NEAR(sweep.closest_p01, runs[4].closest, 1e-3 * runs[4].closest);
  EXPECT_NEAR(sweep.closest_median, runs[249].closest, 1e-3 * runs[249].closest);
  ASSERT_EQ(sweep.worst.size(), 100);
  for (std::size_t w = 0; w < sweep.worst.size(); ++w) EXPECT_EQ(sweep.worst[w].start, runs[w].start);
  std::ranges::sort(runs, {}, &phleet::Run::cost);
  EXPECT_NEAR(sweep.cost_p99, runs[494].cost, 1e-3 * runs[494].cost);
  EXPECT_EQ(sweep.cost_max, runs.back().cost);
}

TEST_P(Analysis, WithoutBodiesTheWorstIsTheCostliest) {
  const host::Problem problem = shipped("swing", {"horizon.steps=20"});
  const SweepResult sweep =
      host::run_sweep(*make_engine(problem, host::first_weights(problem), f32()), {.samples = 40});
  EXPECT_EQ(sweep.collision_free, 40);
  EXPECT_TRUE(std::isnan(sweep.closest_min));
  EXPECT_EQ(sweep.worst[0].cost, sweep.cost_max);
}

TEST_P(Analysis, FalsifyFindsAWorstStartThatIsKnownInClosedForm) {
  const double reach = 0.5 * std::sqrt(2.0);
  for (const auto& [shape, closest] :
       {std::pair{"ball", 5 - 2 * reach}, {"sphere", 5 - 2 * reach}, {"box", 3.0}, {"orthant", 5 - reach}}) {
    const host::Problem problem = parsed(free_masses, {std::string("perturbation.shape=") + shape});
    const FalsifyResult found = host::falsify(*make_engine(problem, {}, f32()), {.restarts = 1});
    EXPECT_NEAR(found.worst[0].closest, closest, 1e-3) << shape;
    EXPECT_NEAR(found.worst[0].time, 1, 1e-6);
    Vector inside = found.worst[0].start;
    host::project(problem, host::draw_for(problem, kernels::Purpose::search), inside);
    EXPECT_LT(relative_error(inside, found.worst[0].start), 1e-12);
  }
  const host::Problem problem = parsed(free_masses, {"safety.obstacles=[{center=[-1.2,-1.6],radius=0.7}]"});
  const phleet::Run worst = host::falsify(*make_engine(problem, {}, f32()), {.restarts = 1}).worst[0];
  EXPECT_NEAR(worst.closest, 2 - reach - 0.7 + 0.5, 1e-3);
  EXPECT_EQ(worst.encounter.obstacle, 0);
}

// Over a time of 1 and from rest, a force w moves a mass m by w / 2m.
TEST_P(Analysis, FalsifyFindsTheWorstMassesAndDisturbances) {
  for (const char* disturbance : {"{kind='gust',amplitude=1,hold=0.5}", "{kind='step',amplitude=1}"}) {
    Names world{"perturbation.radius=0", "evaluation.integrator=midpoint", "models.free.spread.mass=0.5",
                std::string("disturbance=") + disturbance};
    const host::Problem apart = parsed(free_masses, world);
    EXPECT_NEAR(host::falsify(*make_engine(apart, {}, f32()), {.restarts = 1}).worst[0].closest, 5 - 2 * 1.0, 1e-3);

    world.emplace_back("plant.nodes[1].bounds=[inf,inf,inf,0.8]");
    const host::Problem bounded = parsed(free_masses, world);
    const phleet::Run worst = host::falsify(*make_engine(bounded, {}, f32()), {.restarts = 1}).worst[0];
    EXPECT_NEAR(worst.excursion, 1 / 0.8, 1e-4);
    EXPECT_THAT(worst.furthest, testing::FieldsAre(1, 3));
    EXPECT_TRUE(worst.collision_free && !worst.safe);
  }
}

TEST_P(Analysis, ASweepRanksByTheGreaterDangerAndCountsWhatIsSafe) {
  const host::Problem problem =
      parsed(free_masses, {"plant.nodes[1].start=[0,0,1,0]", "models.free.bounds=[0.4,inf,inf,inf]"});
  const auto engine = make_engine(problem, {}, f32());
  std::vector<phleet::Run> runs;
  host::run_sweep(*engine, {.samples = 400, .on_sample = [&](const phleet::Run& run) { runs.push_back(run); }});
  const SweepResult sweep = host::run_sweep(*engine, {.samples = 400});
  EXPECT_EQ(sweep.safe, std::ranges::count_if(
                            runs, [](const phleet::Run& run) { return run.closest >= 0.5 && run.excursion <= 1; }));
  EXPECT_THAT(sweep.collision_free, testing::AllOf(testing::Gt(sweep.safe), testing::Lt(400)));
  EXPECT_EQ(sweep.rate, static_cast<double>(sweep.safe) / 400);
  EXPECT_EQ(sweep.collisions.at(0).count, 400 - sweep.collision_free);
  std::ranges::stable_sort(runs, std::greater{},
                           [](const phleet::Run& run) { return std::max(run.excursion, 0.5 / run.closest); });
  for (std::size_t w = 0; w < sweep.worst.size(); ++w) EXPECT_EQ(sweep.worst[w].sample, runs[w].sample);
  std::ranges::sort(runs, {}, &phleet::Run::excursion);
  EXPECT_NEAR(sweep.excursion_median, runs[199].excursion, 1e-3);
  EXPECT_EQ(sweep.excursion_max, runs.back().excursion);
}

TEST(Falsify, RefusesWhatHasNoWorstCase) {
  const host::Problem unbounded = parsed(free_masses, {"perturbation.shape=gaussian"});
  EXPECT_THAT([&] { host::falsify(*make_engine(unbounded, {}, cpu_f32), {}); }, fails_with<InputError>("--shape ball"));
  const host::Problem no_bodies = shipped("swing", {"controller.kind=none"});
  EXPECT_THAT([&] { host::falsify(*make_engine(no_bodies, {}, cpu_f32), {}); }, fails_with<InputError>("no distances"));
}

TEST(Stiffness, WarnsOfALongStepAndSuggestsOneThatIsShortEnough) {
  EXPECT_NEAR(host::fastest_mode(parsed(free_masses, {"models.free.stiffness=400"})), 20, 0.01);
  EXPECT_THAT(host::step_warnings(parsed(free_masses, {"models.free.stiffness=380"}), {}),
              testing::ElementsAre(HasSubstr("horizon.substeps = 39"), HasSubstr("evaluation.substeps = 39")));
  EXPECT_THAT(
      host::step_warnings(
          parsed(free_masses, {"models.free.stiffness=380", "horizon.substeps=39", "evaluation.substeps=39"}), {}),
      testing::IsEmpty());
}

// The details of the conditions that fail, with the first weights after change(layout, values).
template <class Change>
std::string doubts(const host::Problem& problem, Change change) {
  host::Weights weights = host::first_weights(problem);
  change(host::WeightLayout(problem), weights.values);
  const Certificate certificate = host::certify(problem, weights);
  std::string text;
  for (const Condition& condition : certificate.conditions) text += condition.holds ? "" : condition.detail;
  EXPECT_EQ(certificate.guaranteed, text.empty());
  return text;
}

std::string doubts(const host::Problem& problem) {
  return doubts(problem, [](const auto&, Vector&) {});
}

TEST(Certificate, JudgesPlantEnergies) {
  const auto with_ridges = [](const std::string& ridges) {
    return doubts(parsed(free_masses, {"models.free.ridges=[" + ridges + "]"}));
  };
  const std::string along_x = "{shape='quartic',gain=1,direction=[0,0,1,0]},";
  EXPECT_THAT(doubts(shipped("swing")), HasSubstr("cosine is bounded"));
  EXPECT_THAT(with_ridges(along_x), HasSubstr("not positive definite"));
  EXPECT_EQ(with_ridges(along_x + "{shape='logcosh',gain=1,direction=[0,0,1,1]}"), "");
  EXPECT_THAT(
      with_ridges(along_x +
                  "{shape='logcosh',gain=1,direction=[0,0,0,1]},{shape='cosine',gain=9,direction=[0,0,0,1],offset=1}"),
      HasSubstr("not shown"));
  EXPECT_THAT(doubts(shipped("robots12", {"models.robot.ridges=[{shape='quartic',gain=-1,direction=[0,0,1,0]}]"})),
              HasSubstr("negative gain"));
}

TEST(Certificate, JudgesAnImperfectWorld) {
  EXPECT_EQ(doubts(shipped("robots12", {"models.robot.spread={mass=0.9,input=0.9}", "controller.feedthrough=3",
                                        "models.robot.bounds=9", "disturbance={kind='step',amplitude=1}"})),
            "");
  EXPECT_EQ(doubts(shipped("chain", {"plant.nodes[0].spread.dissipation=0.5"})), "");
  EXPECT_THAT(doubts(parsed(random_network(0), {"models.any.spread.input=0.1"})), HasSubstr("spread of `input`"));
  EXPECT_THAT(doubts(shipped("robots12", {"models.robot.input_limit=50"})),
              HasSubstr("not shown: under an `input_limit`"));
  EXPECT_THAT(doubts(shipped("robots12", {"sampling.rate=1000"})), HasSubstr("not shown: under [sampling]"));
}

TEST(Certificate, JudgesControllerEnergies) {
  const auto negative_readout = [](const host::WeightLayout& layout, Vector& values) {
    layout["readout"].in(values).back() = -1;
  };
  EXPECT_EQ(doubts(shipped("robots12")), "");
  EXPECT_EQ(doubts(shipped("paper/time-invariant")), "");
  EXPECT_THAT(doubts(shipped("paper/mlp")), HasSubstr("an MLP"));
  EXPECT_THAT(doubts(shipped("robots12", {"controller.layers=[{width=3}]"})), HasSubstr("full column rank"));
  EXPECT_THAT(doubts(shipped("robots12", {"controller.layers=[{width=4,activation='softplus'}]"})),
              HasSubstr("controller.anchor"));
  EXPECT_THAT(doubts(shipped("robots12"), negative_readout), HasSubstr("negative entry"));
  EXPECT_EQ(doubts(shipped("robots12", {"controller.anchor=0.1"}), negative_readout), "");
  EXPECT_THAT(doubts(shipped("microgrid", {"controller.anchor=0.1"}), negative_readout), HasSubstr("not shown"));
  EXPECT_EQ(doubts(shipped("robots12", {"controller.energy_hops=1", "communication.state_radius=3",
                                        "controller.layers=[{width=6}]"})),
            "");
  // Only the last slice is frozen.
  const auto zero_a_row = [](bool last) {
    return [last](const host::WeightLayout& layout, Vector& values) {
      std::ranges::fill(last ? layout["layer0.W"].in(values).last(4) : layout["layer0.W"].in(values).first(4), 0.0);
    };
  };
  EXPECT_EQ(doubts(shipped("robots12"), zero_a_row(false)), "");
  EXPECT_THAT(doubts(shipped("robots12"), zero_a_row(true)), HasSubstr("node 11"));
}

TEST(Spectrum, TheGreatestStretchOfALargeMatrixIsThatOfAllItsSingularValues) {
  constexpr int size = 520;
  // Entries at random; a chain, whose greatest singular values lie close together; equal blocks; and the identity.
  const std::vector<std::function<double(int, int)>> kinds{
      [](int r, int c) { return std::sin(1.0 * r * r + 3.0 * c * c * (r + 1)); },
      [](int r, int c) { return r == c       ? 1e-90
                                : c == r + 1 ? -1e-92
                                             : 0; },
      [](int r, int c) { return r / 2 == c / 2 ? r % 2 - 3.0 * (c % 2) : 0; },
      [](int r, int c) { return r == c ? 1 : 0; }};
  for (const auto& entry : kinds) {
    host::Matrix a(size, size);
    for (int e = 0; e < size * size; ++e) a.entries[e] = entry(e / size, e % size);
    EXPECT_NEAR(host::greatest_stretch(a) / host::stretch(a).greatest, 1, 1e-12);
    EXPECT_THROW(host::greatest_stretch(a, [] { return true; }), Stopped);
  }
}

}  // namespace
}  // namespace phleet::tests
