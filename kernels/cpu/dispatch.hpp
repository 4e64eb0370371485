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
  void (*fleet)(const TileCall<Real>&);  // null in f64
};

// Those that this processor can run, best first.
template <class Real>
std::vector<CpuKernels<Real>> usable_kernels();

// The best, if `name` is empty.
template <class Real>
CpuKernels<Real> choose_kernels(const std::string& name);

}  // namespace phleet::kernels
