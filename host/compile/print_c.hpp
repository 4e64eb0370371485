// A loop as C on the vector types of GCC and Clang. It includes no header, and so compiles in a moment.
// Each round is an abi::CompiledRound, under its name.
#pragma once

#include <string>
#include <vector>

#include "kernels/abi/loop.hpp"

namespace phleet::host::tracing {

template <class Real>
struct TracedLoop;

struct Source {
  std::string text;
  std::vector<std::string> flags;  // that a compiler needs for it
  // For NVRTC: one more flag, which is the first of these with which all values fit in registers, or else the last.
  std::vector<std::string> choices{};
};

template <class Real>
Source print_c(const TracedLoop<Real>& traced, kernels::abi::VectorUnit unit);

}  // namespace phleet::host::tracing
