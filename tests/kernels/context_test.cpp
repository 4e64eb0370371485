// phleet shares a thread's CUDA context with its caller. This asks the driver itself, and so runs on a real GPU too.
#include "kernels/cuda/libraries.hpp"
#include "tests/support/fixtures.hpp"
#include "tests/support/random_problems.hpp"

namespace phleet::tests {
namespace {

using Context = OnDevice;
INSTANTIATE_TEST_SUITE_P(On, Context, testing::Values(Device::cuda), [](const auto&) { return "cuda"; });

template <class... Arguments>
void call_driver(const char* name, Arguments... arguments) {
  const auto function = kernels::cuda::load<int (*)(Arguments...)>("libcuda.so.1", name);
  ASSERT_NE(function, nullptr) << name;
  EXPECT_EQ(function(arguments...), 0) << name;
}

TEST_P(Context, OfTheCallerIsCurrentAgainAfterEachCallAndSoIsNone) {
  const host::Problem problem = parsed(random_fleet(0, 2, 2));
  const auto expect_jobs_to_leave = [&](void* callers) {
    const auto expect_current = [&](const char* after) {
      void* current = nullptr;
      call_driver("cuCtxGetCurrent", &current);
      EXPECT_EQ(current, callers) << after;
    };
    auto engine = host::make_engine(problem, random_weights(problem, 0), f32());
    expect_current("opening");
    gradient_of(*engine, drawn(problem, 2));
    expect_current("a gradient");
    EXPECT_EQ(engine->summarise(drawn(problem, 2), {problem.integration, 1}).totals.samples, 2);
    expect_current("a sweep");
    engine.reset();
    expect_current("closing");
  };
  expect_jobs_to_leave(nullptr);
  void* own = nullptr;
  call_driver("cuCtxCreate_v2", &own, 0U, 0);
  expect_jobs_to_leave(own);
  call_driver("cuCtxDestroy_v2", own);
}

}  // namespace
}  // namespace phleet::tests
