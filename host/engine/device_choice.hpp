// The rule of --device auto. It looks at the job alone, and not at the machine's load or threads, so the
// same command gets the same device, and with it the same bits. docs/gpu.md derives the thresholds.
#pragma once

#include <phleet/phleet.hpp>

#include "host/problem/problem.hpp"

namespace phleet::host {

// The size of a job, in integrator stages. One with its adjoint counts as three.
struct Workload {
  double node_stages = 0;            // over all nodes and samples
  double stages = 0;                 // that must follow one another
  std::optional<Device> begun_on{};  // of a training that is resumed
  std::optional<Precision> begun_in{};

  // Of `samples` rollouts at once, `times` times in turn.
  static Workload of_rollouts(const Problem& problem, Integration integration, double steps, double samples,
                              double times = 1);
  static Workload of_adjoints(const Problem& problem, Integration integration, double steps, double samples,
                              double times = 1) {
    return of_rollouts(problem, integration, steps, samples, 3 * times);
  }

  // One after the other.
  Workload operator+(const Workload& next) const {
    return {node_stages + next.node_stages, stages + next.stages, begun_on, begun_in};
  }
};

struct DeviceChoice {
  Device device;
  std::string reason;  // follows "as"
};

DeviceChoice choose_device(const Workload& workload);

}  // namespace phleet::host
