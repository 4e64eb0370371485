// Compiled once for each instruction set, which PHLEET_TARGET names, and each PHLEET_REAL.
#include "kernels/cpu/entry.hpp"
#include "kernels/tasks/inspect.hpp"

namespace phleet::kernels {

template <>
void run_rough_general<InstructionSet::PHLEET_TARGET>(const TileCall<PHLEET_REAL>& call) {
  if (is_inspection(call.job->task)) {
    inspect(make_tile<Rough<GeneralShape>>(call));
  } else {
    run_tile<Rough<GeneralShape>>(call);
  }
}

}  // namespace phleet::kernels
