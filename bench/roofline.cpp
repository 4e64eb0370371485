#include "bench/roofline.hpp"

#include <numbers>

namespace phleet::bench {
namespace {

// Within the sensing range of a body, where missions spread all evenly over their box; else taken as none.
double neighbours_of_body(const host::Problem& problem) {
  if (!problem.senses() || !problem.has_missions()) return 0;
  const std::array unit_ball{2.0, std::numbers::pi, 4 * std::numbers::pi / 3};
  double share = unit_ball.at(problem.dimensions - 1);
  for (int c = 0; c < problem.dimensions; ++c) {
    // A range that reaches past the box finds nobody there.
    share *= problem.sensing.range / (problem.missions.high[c] - problem.missions.low[c] + problem.sensing.range);
  }
  return (problem.bodies - 1) * std::min(share, 1.0);
}

}  // namespace

double operations_of_stage(const host::Problem& problem, bool with_adjoint) {
  const kernels::FlatModel<double> flat = host::flatten<double>(problem);
  const kernels::Sizes& s = flat.model.sizes;
  // (J − Rc) g, K y and Kᵀ g; and the layers, of which an energy needs the gradient too.
  const double links = 2.0 * s.links * s.q * (s.q + 2 * s.m);
  const double layers = (s.law == kernels::Law::mlp ? 2.0 : 4.0) * s.nodes * s.layer_weights;
  const double sensing = 2.0 * s.bodies * neighbours_of_body(problem) * flat.model.sensing.size();
  // A sampled controller computes once in a tick.
  const host::Integration integration = with_adjoint ? problem.integration : problem.evaluation;
  const double stages_of_step = host::Workload::of_rollouts(problem, integration, 1, 1).stages;
  const double controller =
      (links + layers + sensing) * (problem.is_sampled() ? problem.sampling.ticks / stages_of_step : 1);

  double plant = 0;
  for (const kernels::Node& node : std::span(flat.model.nodes, s.nodes)) {
    plant += node.form >= 0     ? flat.model.equations.instructions_of_stage
             : node.momenta > 0 ? 3 * node.n
                                : 4 * node.n * (node.n + node.ports);
  }
  const double integrator = 2.0 * problem.closed_loop_states();
  // Each product has two in its adjoint: one for the weight, and one for the signal.
  return (controller + plant + integrator) * (with_adjoint ? 3 : 1);
}

double share_of_roofline(double operations, const kernels::GpuUse& use) {
  return std::max(operations / use.peak_flops, use.least_bytes / use.peak_bytes_per_second) / use.kernel_seconds;
}

}  // namespace phleet::bench
