// A traced loop as C on the vector types of GCC and Clang. It includes no header, and so compiles in a moment.
// It is printed from the instructions alone, so none of the user's text is in it.
#pragma once

#include <string>

#include "kernels/abi/loop.hpp"

namespace phleet::host::tracing {

struct CSource {
  std::string text;
  std::vector<std::string> flags;  // that a compiler needs for it
};

template <class Real>
CSource print_c(const kernels::abi::Loop<Real>& loop, kernels::abi::VectorUnit unit);

// Of the function that is a CompiledRound.
std::string name_of_round(std::size_t kind, std::size_t round);

}  // namespace phleet::host::tracing
