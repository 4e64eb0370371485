// Compiled once for each instruction set, which PHLEET_TARGET names, and each PHLEET_REAL.
#include "kernels/cpu/entry.hpp"
#include "kernels/model/starts.hpp"
#include "kernels/tasks/probe.hpp"

namespace phleet::kernels {
namespace {

using Real = PHLEET_REAL;

PHLEET_FLATTEN void draw(const TileCall<Real>& call) {
  draw_starts(make_tile<GeneralShape>(call), *call.batch, call.first);
}

void run(const TileCall<Real>& call) {
  if (call.job->task == Task::probe) {
    probe(make_tile<GeneralShape>(call));
  } else {
    run_tile<GeneralShape>(call);
  }
}

}  // namespace

template <>
GeneralRunner<Real> general_runner<InstructionSet::PHLEET_TARGET, Real>() {
  return {Simd<Real>::size, draw, run};
}

}  // namespace phleet::kernels
