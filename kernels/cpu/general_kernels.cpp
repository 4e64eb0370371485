// Compiled once for each instruction set, which PHLEET_TARGET names, and each PHLEET_REAL.
#include "kernels/cpu/entry.hpp"
#include "kernels/model/starts.hpp"

namespace phleet::kernels {
namespace {

using Real = PHLEET_REAL;

PHLEET_FLATTEN void draw(const TileCall<Real>& call) {
  draw_starts(make_tile<GeneralShape>(call), *call.batch, call.first);
}

}  // namespace

template <>
TileRunner<Real> general_runner<InstructionSet::PHLEET_TARGET, Real>() {
  return {Simd<Real>::size, draw, run_tile<GeneralShape>};
}

}  // namespace phleet::kernels
