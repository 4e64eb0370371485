#include "host/io/starts_csv.hpp"
#include "tests/support/random_problems.hpp"

namespace phleet::tests {
namespace {

using namespace std::string_literals;

std::string utf16(std::string_view ascii, bool big_endian, bool mark) {
  std::string bytes = !mark ? "" : big_endian ? "\xFE\xFF" : "\xFF\xFE";
  for (const char c : ascii) bytes += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return bytes;
}

TEST(StartsFile, ReadsWhatPeopleSave) {
  const std::string clean = "1.5,-2,0.25\n3,4.125,-0.001\n";
  const Names variants{clean,
                       "\xEF\xBB\xBF" + clean,
                       utf16(clean, false, true),
                       utf16(clean, true, true),
                       utf16(clean, false, false),
                       utf16(clean, true, false),
                       "1.5,-2,0.25\r\n3,4.125,-1e-3",
                       "1.5,-2,0.25\r3,4.125,-1E-03\r",
                       "1,5;-2;0,25\n3;4,125;-0,001\n",
                       "sep=;\n1.5;-2;0.25\n3;4.125;-0.001\n",
                       "1.5\t-2\t0.25\n3\t4.125\t-0.001\n",
                       "  1.5   -2 0.25\n3 4.125\t-0.001 \n",
                       "1,5 -2 0,25\n3 4,125 -0,001\n",
                       "1.5, -2, 0.25\n+3 , 4.125 , -.001\n",
                       "\"1.5\",\"-2\",\"0.25\"\n\"3\",\"4.125\",\"-0.001\"\n",
                       "\"1,5\",-2,\"0,25\"\n3,\"4,125\",\"-0,001\"\n",
                       "# by hand\n1.5,-2,0.25 # first\n\n,,\n3,4.125,-0.001,\n",
                       "Starts for run 3, 2024\n\nx,y,z\n" + clean,
                       "Gr\xF6\xDF"s + "e\n" + clean,
                       ",0,1,2\n0,1.5,-2,0.25\n1,3,4.125,-0.001\n",
                       ",x,y,z\n7,1.5,-2,0.25\n3,3,4.125,-0.001\n",
                       "0,1.5,-2,0.25\n1,3,4.125,-0.001\n",
                       "x1,x2,x3,Remarks\n1.5,-2,0.25,checked\n3,4.125,-0.001,\n",
                       "name,x,y,z\nfirst,1.5,-2,0.25\nsecond,3,4.125,-0.001\n",
                       "x,y,z\n-,m,m\n" + clean,
                       "```csv\n" + clean + "```\n",
                       "x y z\n1 1.5 -2 0.25\n2 3 4.125 -0.001\n",
                       "1.5,\u22122,0.25\n3,4.125,\u22120.001\n"};
  for (const std::string& text : variants)
    EXPECT_EQ(host::parse_starts(text, "s.csv", 3), (Starts{{1.5, -2, 0.25}, {3, 4.125, -0.001}})) << text;
  EXPECT_EQ(host::parse_starts("0,1,2,3,4\n5,5,5,5,5\n", "s.csv", 5), Starts{Vector(5, 5)});
}

TEST(StartsFile, RefusesWhatItCouldMisread) {
  const std::vector<std::pair<std::string, std::string>> cases{{"", "has no starts"},
                                                               {"x,y,z\n", "has no starts"},
                                                               {"1,2,3\n4,5\n", "s.csv:2: has 2 values"},
                                                               {"1,5,2,5,3,5\n", "decimal commas"},
                                                               {"1,x,3\n4,5,6\n", "s.csv:1: column 2 is 'x'"},
                                                               {"1,2,3\nx,y,z\n4,5,6\n", "s.csv:2"},
                                                               {"1,,3\n", "column 2"},
                                                               {"nan,nan,nan\n1,2,3\n", "finite"},
                                                               {"1,2,1e999\n", "finite"},
                                                               {"#N/A,2,3\n4,5,6\n", "'#N/A'"},
                                                               {"0,1,2\n4,5,6\n", "pandas"},
                                                               {"\"1,234\",2,3\n", "thousands"},
                                                               {"1.234;2;3\n", "thousands"},
                                                               {"1.5;2,5;3\n", "one decimal mark"},
                                                               {",x,y\n0,1,2\n", "has 2 values"},
                                                               {"PK\3\4", "workbook"},
                                                               {"x0,x2,x1\n4,5,6\n", "out of order"},
                                                               {"q1,q0,p0\n4,5,6\n", "out of order"},
                                                               {"x,y,z,mass\n4,5,6,7\n", "Remove other columns"},
                                                               {"\xFF\xFE\x31", "cut off"}};
  for (const auto& mistake : cases)
    EXPECT_THAT([&] { host::parse_starts(mistake.first, "s.csv", 3); }, fails_with<InputError>(mistake.second));
}

TEST(StartsFile, ReadsBackTheSameBits) {
  const Starts starts{{0, 1, 2}, random_vector(1, 3, 1e-9), random_vector(2, 3, 1e20)};
  std::string text;
  for (const Vector& start : starts) text += host::format_start(start);
  EXPECT_EQ(host::parse_starts(text, "s.csv", 3), starts);
}

TEST(WeightsFile, ReadsBackTheSameBits) {
  for (unsigned seed = 0; seed < 4; ++seed) {
    const host::Problem problem = parsed(random_network(seed));
    const host::Weights weights = random_weights(problem, seed);
    EXPECT_EQ(host::parse_weights(problem, host::format_weights(problem, weights), "w").values, weights.values);
  }
}

TEST(WeightsFile, IgnoresWhatTouchesAMissingPort) {
  const host::Problem problem = parsed(random_network(0), {"plant.nodes[1].ports=[]"});
  host::Weights weights{random_vector(1000, host::WeightLayout(problem).size, 0.5)};
  ASSERT_NE(weights.values, random_weights(problem, 0).values);
  EXPECT_EQ(host::parse_weights(problem, host::format_weights(problem, weights), "w").values,
            random_weights(problem, 0).values);
}

TEST(WeightsFile, WarnsOfAProblemThatGivesItAnotherMeaning) {
  const host::Problem problem = shipped("robots12");
  const std::string bytes = host::format_weights(problem, host::first_weights(problem));
  const auto warnings = [&](const char* assignment) {
    return host::parse_weights(shipped("robots12", {assignment}), bytes, "w").provenance.warnings;
  };
  EXPECT_THAT(warnings("models.robot.mass=2"), testing::IsEmpty());
  for (const auto& [assignment, change] :
       {std::pair{"controller.layers=[{width=4,activation='tanh'}]", "layers was [logcosh], and it is now [tanh]"},
        {"controller.anchor=0.5", "anchor was 0, and it is now 0.5"},
        {"controller.initial_state=[0,0,0,1]", "initial_state was [3, 0, 0, 0]"},
        {"horizon.duration=6", "duration was 5, and it is now 6"}}) {
    EXPECT_THAT(warnings(assignment), testing::ElementsAre(testing::HasSubstr(change)));
  }
}

TEST(WeightsFile, IsRefusedWithStrayBytesOrIfItHoldsAGradient) {
  const host::Problem problem = shipped("robots12");
  const host::Weights weights = host::first_weights(problem);
  EXPECT_THAT([&] { host::parse_weights(problem, host::format_weights(problem, weights) + "abc", "w"); },
              fails_with<InputError>("3 stray bytes after its last tensor"));
  EXPECT_THAT([&] { host::parse_weights(problem, host::format_gradient(problem, weights), "w"); },
              fails_with<InputError>("is a gradient, not a weights file"));
}

TEST(WeightsFile, IsRefusedIfCutOffOrForAnotherProblem) {
  const host::Problem problem = shipped("robots12");
  host::Weights weights = host::first_weights(problem);
  const std::string bytes = host::format_weights(problem, weights);
  for (const std::size_t size : {std::size_t{0}, std::size_t{7}, std::size_t{100}, bytes.size() - 1}) {
    EXPECT_THAT([&] { host::parse_weights(problem, bytes.substr(0, size), "w"); }, fails_with<InputError>("cut off"));
  }
  const auto load_with = [&](const char* assignment) {
    return [&bytes, assignment] { host::parse_weights(shipped("robots12", {assignment}), bytes, "w"); };
  };
  EXPECT_THAT(load_with("controller.slices=50"),
              fails_with<InputError>("'layer0.W' has the shape [100, 12, 4, 4], but the problem needs [50, 12, 4, 4]"));
  EXPECT_THAT(load_with("communication.graph=path"), fails_with<InputError>("other pairs"));
  EXPECT_THAT(load_with("controller.layers=[{width=4},{width=4}]"), fails_with<InputError>("'layer1.W' is missing"));
  weights.values[5] = NAN;
  EXPECT_THAT([&] { host::parse_weights(problem, host::format_weights(problem, weights), "w"); },
              fails_with<InputError>("nan at entry 5"));
}

}  // namespace
}  // namespace phleet::tests
