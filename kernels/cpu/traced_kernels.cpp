// Compiled once for each instruction set, which PHLEET_TARGET names, and each PHLEET_REAL.
#include "kernels/cpu/entry.hpp"
#include "kernels/cpu/traced_integrator.hpp"

namespace phleet::kernels {
namespace {

using Real = PHLEET_REAL;

template <int D>
PHLEET_OUTLINED void evaluate(const TileCall<Real>& call) {
  const TracedTile<Real, D, Task::evaluate> tile(make_tile<TracedShape<D>, Task::evaluate>(call), *call.loop);
  if (call.job->passes.begin == 0) tile.begin();
  Evaluation(tile).run();
}

template <int D>
PHLEET_OUTLINED void differentiate(const TileCall<Real>& call) {
  const Job<Real>& job = *call.job;
  const TracedTile<Real, D, Task::loss, Task::pullback> tile(
      make_tile<TracedShape<D>, Task::loss, Task::pullback>(call), *call.loop);
  if (job.passes.begin == 0) tile.begin();
  Adjoint(tile).run();
  if (job.passes.end == job.layout.passes && job.task == Task::loss) tile.learn_links();
}

void run(const TileCall<Real>& call) {
  const bool evaluates = call.job->task == Task::evaluate;
  // Most bodies move in a plane, and the speed of f64 matters less than the build's.
  if constexpr (sizeof(Real) == sizeof(float)) {
    if (call.model->sizes.dimensions <= 2) return evaluates ? evaluate<2>(call) : differentiate<2>(call);
  }
  evaluates ? evaluate<max_dimensions>(call) : differentiate<max_dimensions>(call);
}

}  // namespace

template <>
TracedRunner<Real> traced_runner<InstructionSet::PHLEET_TARGET, Real>() {
  return {{sizeof(Simd<Real>), Simd<Real>::fuses}, run};
}

}  // namespace phleet::kernels
