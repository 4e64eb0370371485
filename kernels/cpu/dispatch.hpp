// Chooses the kernels for the processor at hand.
#pragma once

#include <string>
#include <vector>

#include "kernels/cpu/tile_runner.hpp"

namespace phleet::kernels {

template <class Real>
struct CpuKernels {
  std::string name;
  GeneralRunner<Real> general;
  using Runner = void (*)(const TileCall<Real>&);
  Runner rough_general;
  Runner fleet = nullptr;  // these two are null in f64
  Runner rough_fleet = nullptr;

  Runner runner(bool fixed, bool rough) const {
    if (fixed) return rough ? rough_fleet : fleet;
    return rough ? rough_general : general.run;
  }
};

// Those that this processor can run, best first.
template <class Real>
std::vector<CpuKernels<Real>> usable_kernels();

// The best, if `name` is empty.
template <class Real>
CpuKernels<Real> choose_kernels(const std::string& name);

}  // namespace phleet::kernels
