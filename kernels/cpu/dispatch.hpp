// Chooses the kernels for the processor at hand.
#pragma once

#include <string>
#include <vector>

#include "kernels/cpu/tile_runner.hpp"

namespace phleet::kernels {

template <class Real>
struct CpuKernels {
  std::string name;
  TileRunner<Real> general;
  using Kernel = void (*)(const TileCall<Real>&);
  Kernel rough_general;
  TracedRunner<Real> traced;
  Kernel fleet = nullptr;  // these two are null in f64
  Kernel rough_fleet = nullptr;
  // For a few samples in a perfect world, in f32. Null where there are none, or all vectors are as narrow.
  TileRunner<Real> narrow_general{};
  Kernel narrow_fleet = nullptr;

  TileRunner<Real> runner(bool fixed, bool rough, bool wants_narrow) const {
    const bool is_narrow = wants_narrow && !rough && narrow_fleet != nullptr;
    TileRunner<Real> chosen = is_narrow ? narrow_general : general;
    if (fixed) chosen.run = rough ? rough_fleet : is_narrow ? narrow_fleet : fleet;
    if (!fixed && rough) chosen.run = rough_general;
    return chosen;
  }
};

// Those that this processor can run, best first.
template <class Real>
std::vector<CpuKernels<Real>> usable_kernels();

// The best, if `name` is empty.
template <class Real>
CpuKernels<Real> choose_kernels(const std::string& name);

}  // namespace phleet::kernels
