// What the tests share.
#pragma once

#include <gmock/gmock.h>

#include "host/engine/engine.hpp"

namespace phleet::tests {

using host::Names;
using Vector = std::vector<double>;

// One of configs/, without ".toml".
host::Problem shipped(const std::string& name, const Names& overrides = {});
host::Problem parsed(const std::string& text, const Names& overrides = {});

// ‖got − want‖ / ‖want‖, and infinite if the sizes differ.
double relative_error(const Vector& got, const Vector& want);
Vector terms_of(const Loss& loss);

host::Samples drawn(const host::Problem& problem, std::int64_t count);

struct Gradient {
  Loss loss;
  Vector values;
};
Gradient gradient_of(host::Engine& engine, const host::Samples& samples);
std::vector<host::Evaluated> evaluations_of(host::Engine& engine, const host::Samples& samples);

// The first samples of drawn(): as they replay, and with all their draws made for the horizon and its tail.
host::ScenarioList drawn_scenarios(host::Engine& engine, std::int64_t count);
host::ScenarioList whole_scenarios(host::Engine& engine, std::int64_t count);

inline const Options cpu_f32{.device = Device::cpu, .threads = 2};
inline const Options cpu_f64{.device = Device::cpu, .precision = Precision::f64, .threads = 2};

// Its tests run on the CPU and on CUDA: on a real GPU if there is one, and in the emulated build.
class OnDevice : public testing::TestWithParam<Device> {
 protected:
  void SetUp() override;
  static Options f32() { return {.device = GetParam(), .threads = 2}; }
  static Options f64() { return {.device = GetParam(), .precision = Precision::f64, .threads = 2}; }
};

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type's name
#define PHLEET_ON_BOTH_DEVICES(Suite)                                             \
  using Suite = OnDevice;                                                         \
  INSTANTIATE_TEST_SUITE_P(On, Suite, testing::Values(Device::cpu, Device::cuda), \
                           [](const auto& entry) { return entry.param == Device::cpu ? "cpu" : "cuda"; })
// NOLINTEND(bugprone-macro-parentheses)

template <class Error>
auto fails_with(const std::string& part) {
  return testing::ThrowsMessage<Error>(testing::HasSubstr(part));
}

}  // namespace phleet::tests
