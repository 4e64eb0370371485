// Plans a tile's memory for either back end.
#pragma once

#include <limits>

#include "kernels/interface/backend.hpp"

namespace phleet::kernels {

struct TeamSize {
  int workers;
  int lanes;
  bool is_simd;
  bool has_shared_memory = false;
  int longest_pass = std::numeric_limits<int>::max();  // in sub-steps
};

// The D of the FleetShape<D> that will run this task, or 0 for run-time shapes.
template <class Real>
int fixed_dimensions(const Model<Real>& model, Task task, const BackendOptions& options);

template <class Real>
Layout plan_layout(const Model<Real>& model, const Job<Real>& job, TeamSize team, const BackendOptions& options,
                   const abi::Loop<Real>* loop = nullptr);

// The layout for draw_starts alone, which needs only scratch.
Layout plan_draw(const Sizes& sizes, int workers);

// What a sampled controller remembers, in cells. model/world/radio.hpp lays it out.
template <class Real>
std::int64_t radio_size(const Model<Real>& model) {
  const Sizes& s = model.sizes;
  const Sampling<Real>& sampling = model.world.sampling;
  if (sampling.ticks == 0) return 0;
  return std::int64_t{s.nodes} * (sampling.delay + 2) * (s.q + s.m) + std::int64_t{s.channels} * (s.q + s.m + 1);
}

inline bool has_tape(Task task) { return task != Task::evaluate && !is_inspection(task); }

}  // namespace phleet::kernels
