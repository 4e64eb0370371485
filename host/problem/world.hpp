// What the samples of a problem meet: perturbed starts, missions, disturbances, and a sampled controller.
#pragma once

#include "host/problem/words.hpp"
#include "kernels/interface/job.hpp"

namespace phleet::host {

inline const Names shape_names{"ball", "sphere", "gaussian", "box", "orthant"};

struct DisturbanceSpec {
  kernels::DisturbanceTiming timing;
  std::vector<double> amplitudes;  // [p], or empty for none

  // How many levels can act in so many steps.
  int levels_in(int steps) const;
};

struct SamplingSpec {
  double rate = 0;  // 0 if the controller is continuous
  int ticks = 1;    // in a step
  double delay = 0;
  int delay_ticks = 0;
  double latency = 0;
  int latency_ticks = 0;
  double loss = 0;
  std::vector<double> noise;  // [m], or empty for none
};

// Rounded up.
double ticks_of_delay(double delay, double rate);

struct MissionSpec {
  std::vector<double> low;  // both empty for none
  std::vector<double> high;
  double spacing = 0;
};

struct WorldSpec {
  double radius = 0;  // of the perturbation
  kernels::Perturbation shape{};
  MissionSpec missions;
  DisturbanceSpec disturbance;
  SamplingSpec sampling;

  bool is_sampled() const { return sampling.rate > 0; }
  bool has_disturbance() const { return !disturbance.amplitudes.empty(); }
  bool has_missions() const { return !missions.low.empty(); }
};

}  // namespace phleet::host
