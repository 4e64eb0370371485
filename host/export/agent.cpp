// The equations in phleet_agent.c, from the controller's block.
#include <fmt/format.h>

#include "host/blocks/controller.hpp"
#include "host/export/c_function.hpp"
#include "host/export/export.hpp"

namespace phleet::host {
namespace {

std::string network_body(const ControllerSpec& controller) {
  if (controller.kind == ControllerKind::none) return "";
  CFunction function;
  const tracing::Values input = function.values("v", controller.inputs);
  tracing::Values v = input;
  for (int l = 0; const Layer& layer : controller.layers) {
    const auto in_slice = [&](const char* part, int size) {
      return fmt::format("(agent->layers[{}].{} + slice * {})", l, part, size);
    };
    const tracing::LinearMap weights = function.matrix(in_slice("weights", layer.out * layer.in), layer.out, layer.in);
    v = through_layer(layer, weights, function.values(in_slice("biases", layer.out), layer.out), v);
    ++l;
  }
  if (controller.kind == ControllerKind::port_hamiltonian) {
    const tracing::Values readout =
        function.values("(agent->readout + slice * PHLEET_WIDTH)", controller.output_width());
    v = gradient(function.graph, tracing::dot(readout, v), input);
  }
  function.give("out", "=", v);
  return function.body();
}

std::string link_body(int q, int m) {
  CFunction function;
  const auto block = [&](int first, int columns) {
    return function.matrix(fmt::format("(link + {})", first), q, columns);
  };
  const tracing::Link link{block(0, q), block(q * q, m), block(q * (q + m), m)};
  const tracing::Values g = function.values("g", q);
  function.give("xi_rate", "+=", link.rate(g, function.values("y", m)));
  function.give("u", "-=", link.feedback(g));
  return function.body();
}

}  // namespace

std::string agent_equations(const Problem& problem) {
  return fmt::format(R"(/* An MLP's output, or the gradient of an energy. */
static void run_network(const phleet_agent* agent, long slice, const phleet_real* v, phleet_real* out) {{
  (void)agent, (void)slice, (void)v, (void)out;
{}}}

/* Adds what one neighbour's g and y cause. */
static void add_link(const phleet_real* link, const phleet_real* g, const phleet_real* y, phleet_real* u,
                     phleet_real* xi_rate) {{
  (void)link, (void)g, (void)y, (void)u, (void)xi_rate;
{}}}
)",
                     network_body(problem.controller), link_body(problem.controller.q, problem.m));
}

}  // namespace phleet::host
