// Reading users' own plants: expressions, names and repeated structure; and what is said of them.
#include <algorithm>

#include "host/analysis/certificate.hpp"
#include "host/analysis/search_space.hpp"
#include "host/analysis/stiffness.hpp"
#include "host/io/starts_csv.hpp"
#include "host/problem/document.hpp"
#include "host/problem/names.hpp"
#include "host/training/epochs.hpp"
#include "tests/support/fixtures.hpp"

namespace phleet::tests {
namespace {

using testing::HasSubstr;

constexpr const char* spring_text = R"toml(
  horizon = { duration = 2, steps = 20, integrator = "rk4" }
  plant.nodes = [{ model = "spring", start = [0, 1], name = "left" }, { model = "spring", start = [1, 0] }]
  communication.edges = [["left", 1]]
  loss.control_weight = 1
  [models.spring]
  states = ["p", "q"]
  parameters = { mass = 2, k = 1 }
  energy = "p^2 / (2 * mass) + k * (q - q_target)^2 / 2"
  interconnection = [[0, -1], [1, 0]]
  ports = [[1, 0]])toml";

host::Problem springs(const Names& changes = {}) { return parsed(spring_text, changes); }
std::string of_spring(const std::string& assignment) { return "models.spring." + assignment; }

TEST(OwnPlants, EachMistakeInAnExpressionHasItsKeyItsColumnAndARemedy) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"p^2 / mas", "column 7: there is no state, parameter or definition 'mas'. Did you mean 'mass'?"},
      {"p + sine(q)", "column 5: there is no function 'sine'. Did you mean 'sin"},
      {"2 p", "column 3: an operator is missing before this. For a product, write *"},
      {"k(q + 1)", "column 2: an operator is missing"},
      {"p * (q + 1", "column 5: this bracket is never closed. Add a )"},
      {"p + q)", "column 6: this bracket closes none. Remove it"},
      {"p + * q", "column 5: an operand is missing here. Add a number"},
      {"", "column 1: an operand is missing"},
      {"sin q", "column 1: 'sin' is a function. Write sin( )"},
      {"atan(p, q)", "column 7: ',' has no meaning here. Write a decimal point, or give the function fewer arguments"},
      {"p² − q", "column 2: '²' has no meaning here. Write ^2"},
      {"p = q", "column 3: '=' has no meaning here. Write only the right-hand side"},
      {"p * 1e99", "column 5: this number is out of range. Keep it"},
      {std::string(200, '(') + 'p', "column 101: is nested past the limit of 100"},
      {std::string(10'001, '1'), "column 10001: is past the limit of 10000 characters. Move parts"}};
  for (const auto& mistake : cases) {
    EXPECT_THAT([&] { springs({of_spring("energy='" + mistake.first + "'")}); },
                fails_with<InputError>("models.spring.energy: " + mistake.second));
  }
}

TEST(OwnPlants, EachOtherMistakeIsNamedWithItsRemedy) {
  const std::vector<std::pair<Names, std::string>> cases{
      {{of_spring("ports=[[1,'θ + z']]"), of_spring("define.θ='q'")}, "ports[0][1]: column 5: there is no"},
      {{of_spring("define={a='b',b='1 + a'}")}, "define.b: column 5: 'a' is defined by itself: a uses b uses a"},
      {{of_spring("states=['p','p']")}, "states[1]: 'p' stands twice"},
      {{of_spring("states=['p','exp']")}, "'exp' has a meaning of its own"},
      {{of_spring("parameters.q=1")}, "parameters.q: 'q' is the name of a state"},
      {{of_spring("parameters.a_target=1")}, "ends in _target"},
      {{of_spring("parameters.k='2 * mass'")}, "move it into `define`"},
      {{of_spring("quadratic=[[1,0],[0,1]]")}, "quadratic: cannot stand beside `energy`"},
      {{of_spring("position=['x']")}, "'x' is not among the model's `states`"},
      {{of_spring("dissipation=['k']")}, "has 1 entries, but needs 2"},
      {{of_spring("spread.mas=0.1")}, "Did you mean 'mass'?"},
      {{"models.spring={energy='1'}"}, "need the names of the states"},
      {{"plant.nodes[0].parameters.mas=3"},
       "parameters.mas: is used by no expression, and so changes nothing. Did you mean 'mass'?"},
      {{"plant.nodes[1].start=[1]"}, "has 1 numbers, but needs 2"},
      {{"plant.nodes[1].name='left'"}, "'left' is an earlier node's name too"},
      {{"plant.nodes[1].name='=1+1'"}, "is no name. Begin with a letter"},
      {{"plant.nodes[0].name='spring_1'"}, "goes by 'spring_1', which another has"},
      {{"communication.edges=[['lift',1]]"}, "no node has the `name` 'lift'. Did you mean 'left'?"},
      {{"plant.couplings=[{block=[[1,0],[0,1]]}]"}, "needs exactly one of"},
      {{of_spring("energy='p^2 + 1 / q'")},
       "energy: its value is not finite at the target of node 0 (left), where p = 0, q = 0"},
      {{of_spring("energy='sqrt(p^2 + q^2)'")}, "its slope in p is not finite"},
      {{of_spring("ports=[['log(q - 2)',0]]")}, "ports: entry [0][0] is not finite"},
      {{of_spring("interconnection=[[0,'-sin(q)'],['q',0]]")},
       "for node 0 (left) at p = 0, q = 1, it is not skew-symmetric"},
      {{of_spring("dissipation=['4 - p^2',0]")}, "it is not positive semidefinite"},
      {{of_spring("dissipation=['k - 0.8',0]"), of_spring("spread.k=0.3")}, ", k = 0.7"}};
  for (const auto& mistake : cases)
    EXPECT_THAT([&] { springs(mistake.first); }, fails_with<InputError>(mistake.second));
}

TEST(OwnPlants, CheckSaysThatAPremiseHoldsOnlyIfItIsProven) {
  const auto verdict = [](const std::string& change, std::size_t condition) {
    const host::Problem problem =
        host::parse_problem(spring_text, "p", {of_spring(change), of_spring("spread.k=0.3")}, host::Premises::reported);
    const Condition found = host::certify(problem, host::first_weights(problem)).conditions.at(condition);
    return found.holds ? "holds" : found.detail;
  };
  EXPECT_EQ(verdict("interconnection=[[0,'-k * sin(p - q) / 2'],['-sin(q - p) * k / 2',0]]", 0), "holds");
  EXPECT_THAT(verdict("interconnection=[[0,'-sin(2 * q)'],['2 * sin(q) * cos(q)',0]]", 0), HasSubstr("not shown"));
  EXPECT_THAT(verdict("ports=[['tan(q)',0]]", 3), HasSubstr("may have a pole"));
  EXPECT_THAT(verdict("interconnection=[[0,'q'],['q',0]]", 0), HasSubstr("is not skew-symmetric"));
  for (const char* sure :
       {"['k * p * p + abs(q)','exp(-q^2)']", "[['1 + tanh(p)^2','sin(q) / 2'],['sin(q) / 2',1]]", "['k - 0.6',0]"})
    EXPECT_EQ(verdict(std::string("dissipation=") + sure, 1), "holds") << sure;
  // The second is false, but only far from any sample.
  for (const char* unsure : {"[['p^2','p * q'],['p * q','q^2']]", "['1000 - q',0]", "['sqrt(q + 1000)',0]"})
    EXPECT_THAT(verdict(std::string("dissipation=") + unsure, 1), HasSubstr("not shown")) << unsure;
  for (const char* grows :
       {"p^2 + k * logcosh(q - q_target)", "p^2 / (2 + cos(q)) + sqrt(1 + q^2)", "(p - q)^2 + k * q^2 - cos(q)"})
    EXPECT_EQ(verdict(std::string("energy='") + grows + "'", 2), "holds") << grows;
  for (const char* level :
       {"p^2 - k * cos(q)", "(p - q)^2", "p^2 + q^3", "p^2 + q^2 + (q + 9)^k", "p^2 + q^2 + atan(1 / (q - 9))",
        "p^2 * exp(-q^2) + tanh(q)^2", "p^2 + q^2 - 3 * p * q", "p^2 + (k - 0.8) * q^2", "p^2 + softplus(q)",
        "p^2 + softplus(-q^2)", "p^2 + min(q^2, 9)", "p^2 + sigmoid(q^2)", "p^2 + wrap(q)^2"})
    EXPECT_THAT(verdict(std::string("energy='") + level + "'", 2), HasSubstr("not shown")) << level;
}

TEST(OwnPlants, TheTrapsOfANewcomerGetAWarning) {
  const auto warnings = [](const host::Problem& problem) { return testing::PrintToString(problem.warnings); };
  EXPECT_THAT(warnings(springs({of_spring("parameters.k=0")})), HasSubstr("can never see q of node 0 (left)"));
  EXPECT_THAT(warnings(shipped("robots12", {"models.robot.stiffness=0"})), HasSubstr("Give the model a `stiffness`"));
  EXPECT_THAT(warnings(shipped("robots12", {"plant.nodes[3].target=[1,0,3,1]"})),
              HasSubstr("nodes[3].target: is not at rest"));
  EXPECT_THAT(warnings(springs({"plant.nodes[1].target=[1,0]"})),
              HasSubstr("has the slope 0.5 in p at the target of node 1"));
  EXPECT_THAT(warnings(springs({of_spring("energy='p^2 + q^mass'")})), HasSubstr("A run that gets there diverges"));
  EXPECT_THAT(warnings(springs({of_spring("parameters.mas=3")})), HasSubstr("is used by no expression"));
  EXPECT_THAT(warnings(springs({of_spring("perturbation_scale=2")})),
              HasSubstr("perturbation.radius, which is not set"));
  EXPECT_THAT(springs({of_spring("parameters.k=0"), of_spring("state_weights=[1,0]")}).warnings, testing::IsEmpty());
  for (const char* name : {"carts", "arms", "platoon", "microgrid", "microgrid-si", "swing", "chain", "crowd"})
    EXPECT_THAT(shipped(name).warnings, testing::IsEmpty()) << name;

  const host::Problem unset = springs({"horizon={duration=20,steps=20}"});
  EXPECT_THAT(host::step_warnings(unset, host::first_weights(unset)).at(0),
              HasSubstr("set horizon.integrator = \"rk4\""));
}

TEST(OwnPlants, CopiesAndPathsStandForTheirLists) {
  const host::Problem problem = springs(
      {"plant.nodes=[{model='spring',name='car',count=3,start=[1,2],shift=[0,-20]}]", "communication.graph='plant'",
       "plant.couplings=[{ring=['car2','car0'],block=[[0,1],[0,0]]},{pairs=[[0,2]],block=[[1,0],[0,0]]}]"});
  EXPECT_EQ(problem.start(), (Vector{1, 2, 1, -18, 1, -38}));
  EXPECT_EQ(problem.target(), (Vector{0, 0, 0, -20, 0, -40}));
  std::vector<host::Pair> pairs;
  std::ranges::transform(problem.couplings, std::back_inserter(pairs), &host::Coupling::nodes);
  EXPECT_EQ(pairs, (std::vector<host::Pair>{{2, 1}, {1, 0}, {0, 2}, {0, 2}}));
  EXPECT_EQ(parsed(problem.document->toml()).start(), problem.start());
}

TEST(OwnPlants, StartsAreReadByNameInAnyOrder) {
  const auto read = [](const char* text) {
    return host::parse_starts(text, "s.csv", 4, host::start_headings(springs()));
  };
  for (const char* text :
       {"left.p,left.q,spring_1.p,spring_1.q\n1,2,3,4\n", "Starts of p\nq1;LEFT.P;note;p_1;left_q\n4;1,0;x;3;2\n",
        "# spring_1.q left.p left.q spring_1.p\n4 1 2 3\n", "time,q1,p1,q0,p0\ns,m,Ns,m,Ns\n9,4,3,2,1\n",
        "\"q1\",\"p1\",\"q0\",\"p0\"\n\"1\",4,3,2,1\n", "left q [m],left.p (N s),q1,p1\n2,1,4,3\n", "1,2,3,4\n"})
    EXPECT_EQ(read(text), (Starts{{1, 2, 3, 4}})) << text;
  EXPECT_THAT([&] { read("left.p,left.q,spring_1.p,sprig_1.q\n1,2,3,4\n"); },
              fails_with<InputError>(
                  "s.csv:1: the header names states, but no column is 'spring_1.q'. Add it, or rename 'sprig_1.q'"));
  EXPECT_THAT([&] { read("a,b,c,d\n1,2,3,4\n"); },
              fails_with<InputError>("none of the states' names, such as 'left.p'"));
  EXPECT_THAT([&] { read("p0,q0,p1,q1,left.p\n1,2,3,4,5\n"); },
              fails_with<InputError>("columns 1 and 5 are both 'left.p'"));
  EXPECT_THAT([&] { read("p0,q0,p1,q1\n1,2,3,4\n1,2,3\n"); },
              fails_with<InputError>("s.csv:3: has 3 values, but the header has 4"));
}

TEST(OwnPlants, ASearchKeepsToEachStatesOwnScale) {
  const host::Problem problem = springs({of_spring("perturbation_scale=[0,10]"), "perturbation.radius=0.5"});
  const host::Scenario moved = host::descend(problem, host::draw_for(problem, kernels::Purpose::search),
                                             {problem.start()}, {{100, 1, 100, -1}}, 2);
  EXPECT_EQ(moved.start, (Vector{0, -4, 1, 5}));
}

TEST(OwnPlants, BatchesAreDrawnEvenlyFromGivenStartsOnlyIfAsked) {
  host::ScenarioList given;
  for (int row = 0; row < 10; ++row) given.push_back({{static_cast<double>(row), 0, 0, 0}});
  EXPECT_EQ(host::batch_of(springs({"training.batch=4"}), 0, given).count, 10);
  EXPECT_THAT(host::describe_batch(springs(), given), HasSubstr("training.batch is ignored"));
  const host::Problem problem = springs({"training={batch=4,batch_from_file=true}"});
  std::array<int, 10> counts{};
  for (int epoch = 0; epoch < 500; ++epoch) {
    const host::Samples batch = host::batch_of(problem, epoch, given);
    ASSERT_EQ(batch.count, 4);
    for (const host::Scenario& row : batch.given) ++counts.at(static_cast<std::size_t>(row.start[0]));
  }
  for (const int count : counts) EXPECT_NEAR(count, 200, 50);
}

}  // namespace
}  // namespace phleet::tests
