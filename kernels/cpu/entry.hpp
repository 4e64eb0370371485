// The kernels' entry points on the CPU.
#pragma once

#include "kernels/cpu/team.hpp"
#include "kernels/cpu/tile_runner.hpp"
#include "kernels/tasks/adjoint.hpp"
#include "kernels/tasks/rollout.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class Shape, Task... Tasks, class Real>
Tile<Shape, CpuTeam<Real>, Tasks...> make_tile(const TileCall<Real>& call) {
  using Lane = Simd<Real>;
  const auto cells = [](Real* area) { return Cells<Lane>{reinterpret_cast<Lane*>(area)}; };
  return {{call.seat, call.model->sizes.nodes},
          *call.model,
          *call.job,
          {cells(call.hot), cells(call.cold), cells(call.input), cells(call.output), call.hot, call.network, call.links,
           call.network_gradient, call.link_gradient, call.samples}};
}

template <class Shape, class Real>
PHLEET_OUTLINED void evaluate_tile(const TileCall<Real>& call) {
  const auto tile = make_tile<Shape>(call);
  Evaluation(tile).run();
}

template <class Shape, class Real>
PHLEET_OUTLINED void differentiate_tile(const TileCall<Real>& call) {
  const auto tile = make_tile<Shape>(call);
  Adjoint(tile).run();
}

template <class Shape, class Real>
void run_tile(const TileCall<Real>& call) {
  if (call.job->task == Task::evaluate) {
    evaluate_tile<Shape>(call);
  } else {
    differentiate_tile<Shape>(call);
  }
}

template <template <class> class Kind>
void run_fleet_tile(const TileCall<float>& call) {
  switch (call.model->sizes.m) {
    case 1:
      return run_tile<Kind<FleetShape<1>>>(call);
    case 2:
      return run_tile<Kind<FleetShape<2>>>(call);
    default:
      return run_tile<Kind<FleetShape<3>>>(call);
  }
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
