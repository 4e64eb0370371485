// Compiled once for each instruction set, which PHLEET_TARGET names.
#include "kernels/cpu/entry.hpp"

namespace phleet::kernels {

template <>
void run_rough_fleet<InstructionSet::PHLEET_TARGET>(const TileCall<float>& call) {
  run_fleet_tile<Rough>(call);
}

}  // namespace phleet::kernels
