#include "bench/roofline.hpp"

#include <numbers>

#include "host/expressions/model_form.hpp"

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

double operations_of(const host::NodeModel& model) {
  if (!model.form) return model.momenta > 0 ? 3 * model.n : 4 * model.n * (model.n + model.ports.rows);
  const host::ExpressionGraph& graph = model.form->graph;
  const std::vector<bool> needed = graph.needed_for(model.form->rates);
  double count = 0;
  for (int id = 0; id < graph.size(); ++id)
    count += needed[id] && graph[id].varies && graph[id].kind == host::Vertex::Kind::operation ? 1 : 0;
  return count;
}

}  // namespace

double operations_of_stage(const host::Problem& problem, bool with_adjoint) {
  const host::ControllerSpec& spec = problem.controller;
  const auto weights_of = [](const std::vector<host::Layer>& layers) {
    double count = 0;
    for (const host::Layer& layer : layers) count += layer.in * layer.out;
    return count;
  };
  // (J − Rc) g, K y and Kᵀ g; and the layers, of which an energy needs the gradient too.
  const auto link_count = static_cast<double>(problem.node_count() + 2 * std::ssize(spec.pairs));
  const double links = 2 * link_count * spec.q * (spec.q + 2 * problem.m);
  const double layers =
      (spec.kind == host::ControllerKind::mlp ? 2.0 : 4.0) * problem.node_count() * weights_of(spec.layers);
  const double sensing = 2.0 * problem.bodies * neighbours_of_body(problem) * weights_of(problem.sensing.layers);
  // A sampled controller computes once in a tick.
  const host::Integration integration = with_adjoint ? problem.integration : problem.evaluation;
  const double stages_of_step = host::Workload::of_rollouts(problem, integration, 1, 1).stages;
  const double controller =
      (links + layers + sensing) * (problem.is_sampled() ? problem.sampling.ticks / stages_of_step : 1);

  double plant = 0;
  for (const host::Node& node : problem.nodes) plant += operations_of(*node.model);
  const double integrator = 2.0 * problem.closed_loop_states();
  // Each product has two in its adjoint: one for the weight, and one for the signal.
  return (controller + plant + integrator) * (with_adjoint ? 3 : 1);
}

double share_of_roofline(double operations, const kernels::GpuUse& use) {
  return std::max(operations / use.peak_flops, use.least_bytes / use.peak_bytes_per_second) / use.kernel_seconds;
}

}  // namespace phleet::bench
