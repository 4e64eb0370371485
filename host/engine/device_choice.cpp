#include "host/engine/device_choice.hpp"

#include <fmt/format.h>

#include "host/engine/tableau.hpp"
#include "host/system/ranks.hpp"

namespace phleet::host {
namespace {

// With fewer nodes at once, a GPU's stage takes longer than a few cores need for them.
constexpr double least_width = 4096;
// With less work, the CPU is done by the time that CUDA has started.
constexpr double least_node_stages = 2e8;

}  // namespace

Workload Workload::of_rollouts(const Problem& problem, Integration integration, double steps, double samples,
                               double times) {
  const double stages =
      times * steps *
      static_cast<double>(problem.substeps_in_step(integration) * std::ssize(tableau_of(integration.integrator)));
  return {stages * samples * problem.node_count(), stages};
}

DeviceChoice choose_device(const Workload& workload) {
  if (workload.begun_on) return {*workload.begun_on, "the run began there"};
  const double own = workload.node_stages / ranks::count();
  const double width = std::floor(own / workload.stages);
  if (own < least_node_stages) return {Device::cpu, "the job is too short to repay the start of a GPU"};
  const std::string size = fmt::format("the job has {:.0f} nodes to compute at once", width);
  if (width < least_width) return {Device::cpu, fmt::format("{}, and a GPU pays from {}", size, least_width)};
  return {Device::cuda, size};
}

}  // namespace phleet::host
