// The plain data of an imperfect world: what varies from sample to sample, and what limits the controller.
#pragma once

#include "kernels/interface/parts.hpp"

namespace phleet::kernels {

// A node's factors. The first two are a point mass's mass and stiffness, and else multiply Q and the ridges.
// After the input's comes one for each parameter. Then the table has the node's uncertain numbers, and from
// World::first_shared on, those that all nodes of a sample share.
struct Factor {
  enum : std::uint8_t { mass = 0, quadratic = 0, stiffness = 1, ridges = 1, dissipation, input, parameters };
};

enum class DisturbanceKind : std::uint8_t { none, gust, step };

// A disturbance is a list of *levels* for each node, and the steps in which each acts.
struct DisturbanceTiming {
  static constexpr int for_ever = 1 << 30;

  DisturbanceKind kind = DisturbanceKind::none;
  int hold = 1;          // steps for each level of a gust
  int until = for_ever;  // the step from which a gust is 0, or the last in which a step may hit
  double share = 1;      // of the nodes that a step hits
};

// Node i hears `node` through a channel of its own. They are numbered as the links.
struct Channel {
  int node = 0;
  int back = 0;   // through which that node hears i
  int lost = -1;  // its place in a scenario's table [E, 2]; −1 for the node's own, which loses nothing
};

template <class Real>
struct Sampling {
  int ticks = 0;    // in a step; 0 if the controller is continuous
  int delay = 0;    // in ticks
  int latency = 0;  // likewise
  Real loss{};
  const Real* noise = nullptr;         // [m], or null for none
  const int* first_channel = nullptr;  // [M + 1]
  const Channel* channels = nullptr;
};

template <class Real>
struct World {
  const Real* spreads = nullptr;     // [M, Sizes::factors], or null for none
  const Real* middles = nullptr;     // likewise; null if all are 1, as those of factors are
  const Real* nominals = nullptr;    // likewise
  int first_shared = 0;              // a multiple of 4
  const Real* amplitudes = nullptr;  // [p]
  DisturbanceTiming disturbance;
  Sampling<Real> sampling;
};

// The rows of a sample's input that come before the rest of its scenario.
struct SampleIdRow {
  // It draws as the sample of the number low + 2^24 high. `is_given` is 1 if the tables below are its own.
  enum : std::uint8_t { low, high, is_given, count };
  static constexpr unsigned low_bits = 24;
};

// A part of a scenario, in a sample's input or output: `length` records from `row` on. There is none if that is 0.
struct Table {
  std::int64_t row = 0;
  int length = 0;
};

struct ScenarioRows {
  std::int64_t sample_id = 0;
  Table factors;        // one of [M, Sizes::factors]
  Table targets;        // one of [M, 3]: positions
  Table whole_targets;  // one of [M, n], if there are expressions
  Table disturbance;    // [M, p] for each level. Where nothing is drawn, a level is a step, and the last one holds
  Table noise;          // [M, m] for each tick
  Table lost;           // [E, 2] for each tick
};

}  // namespace phleet::kernels
