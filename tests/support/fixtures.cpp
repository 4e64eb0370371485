#include "tests/support/fixtures.hpp"

#include <cmath>

#include "host/embedded.hpp"
#include "kernels/interface/backend.hpp"

namespace phleet::tests {

host::Problem shipped(const std::string& name, const Names& overrides) {
  return parsed(std::string(host::embedded_text("configs/" + name + ".toml")), overrides);
}

host::Problem parsed(const std::string& text, const Names& overrides) {
  return host::parse_problem(text, "test.toml", overrides);
}

double relative_error(const Vector& got, const Vector& want) {
  if (got.size() != want.size()) return INFINITY;
  double error = 0;
  double size = 0;
  for (std::size_t i = 0; i < got.size(); ++i) {
    error = std::hypot(error, got[i] - want[i]);
    size = std::hypot(size, want[i]);
  }
  return error == 0 ? 0 : error / size;
}

Vector terms_of(const Loss& loss) {
  return {loss.total,      loss.state,      loss.control, loss.collision,
          loss.step_error, loss.smoothness, loss.bounds,  loss.custom};
}

host::Samples drawn(const host::Problem& problem, std::int64_t count) {
  return {{}, 0, count, host::draw_for(problem, kernels::Purpose::sweep)};
}

Gradient gradient_of(host::Engine& engine, const host::Samples& samples) {
  const auto learner = engine.make_learner();
  const Loss loss = learner->differentiate(samples, engine.problem().loss.collision_weight).loss;
  return {loss, learner->gradient().values};
}

std::vector<host::Evaluated> evaluations_of(host::Engine& engine, const host::Samples& samples) {
  std::vector<host::Evaluated> runs;
  engine.evaluate(samples, {engine.problem().evaluation, engine.problem().steps}, true,
                  [&](host::Evaluated&& run) { runs.push_back(std::move(run)); });
  return runs;
}

host::ScenarioList drawn_scenarios(host::Engine& engine, std::int64_t count) {
  host::ScenarioList scenarios;
  engine.evaluate(drawn(engine.problem(), count), {}, true, [&](host::Evaluated&& run) {
    scenarios.push_back(run.scenario ? *run.scenario : host::Scenario{run.start});
  });
  return scenarios;
}

host::ScenarioList whole_scenarios(host::Engine& engine, std::int64_t count) {
  const host::ScenarioList scenarios = drawn_scenarios(engine, count);
  return engine.materialise(host::Samples::of(scenarios), engine.problem().steps + engine.problem().tail,
                            host::Detail::whole);
}

void OnDevice::SetUp() {
  const std::string obstacle = GetParam() == Device::cuda ? kernels::cuda_obstacle({}) : "";
  if (!obstacle.empty()) GTEST_SKIP() << "no GPU: " << obstacle;
}

}  // namespace phleet::tests
