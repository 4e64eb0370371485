// Compiled once for each instruction set, which PHLEET_TARGET names.
#include "kernels/cpu/entry.hpp"

namespace phleet::kernels {

template <>
void run_fleet<InstructionSet::PHLEET_TARGET>(const TileCall<float>& call) {
  switch (call.model->sizes.m) {
    case 1:
      run_tile<FleetShape<1>>(call);
      break;
    case 2:
      run_tile<FleetShape<2>>(call);
      break;
    default:
      run_tile<FleetShape<3>>(call);
  }
}

}  // namespace phleet::kernels
