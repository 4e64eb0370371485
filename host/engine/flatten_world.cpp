#include "host/engine/flatten_world.hpp"

#include <algorithm>

#include "host/blocks/edges.hpp"

namespace phleet::host {
namespace {

using kernels::FlatModel;

template <class Real>
std::vector<Real> narrowed(const std::vector<double>& values) {
  return {values.begin(), values.end()};
}

template <class Real>
void add_sampling(const Problem& problem, FlatModel<Real>& flat) {
  const ControllerSpec& controller = problem.controller;
  kernels::Sampling<Real>& sampling = flat.model.world.sampling;
  sampling.ticks = problem.sampling.ticks;
  sampling.delay = problem.sampling.delay_ticks;
  sampling.latency = problem.sampling.latency_ticks;
  sampling.loss = static_cast<Real>(problem.sampling.loss);
  if (!problem.sampling.noise.empty()) flat.keep(sampling.noise, narrowed<Real>(problem.sampling.noise));

  const Edges links(controller.linked);
  std::vector<kernels::Channel> channels;
  links.for_each([&](int i, const Edge& link) {
    const int j = link.far_node;
    const Pair ends{std::min(i, j), std::max(i, j)};
    const auto pair = static_cast<int>(std::ranges::lower_bound(controller.pairs, ends) - controller.pairs.begin());
    channels.push_back({j, link.reverse, i == j ? -1 : 2 * pair + (i < j ? 0 : 1)});
  });
  std::vector<int> first = *links.first;
  first.resize(problem.nodes.size() + 1);  // without a controller, nobody listens
  flat.model.sizes.channels = links.size();
  flat.keep(sampling.first_channel, std::move(first));
  flat.keep(sampling.channels, std::move(channels));
}

}  // namespace

template <class Real>
void add_world(const Problem& problem, FlatModel<Real>& flat) {
  kernels::World<Real>& world = flat.model.world;
  const auto keep_for_each_factor = [&](const Real*& pointer, double FactorRange::* part) {
    std::vector<Real> all;
    for (const Node& node : problem.nodes) {
      for (int slot = 0; slot < problem.factors; ++slot)
        all.push_back(static_cast<Real>(problem.factor_range(*node.model, slot).*part));
    }
    flat.keep(pointer, std::move(all));
  };
  if (problem.draws_factors()) keep_for_each_factor(world.spreads, &FactorRange::reach);
  if (problem.has_uncertain) {
    keep_for_each_factor(world.middles, &FactorRange::middle);
    keep_for_each_factor(world.nominals, &FactorRange::nominal);
  }
  world.first_shared = problem.first_shared_factor;
  flat.keep(world.amplitudes, narrowed<Real>(problem.disturbance.amplitudes));
  world.disturbance = problem.disturbance.timing;
  if (problem.is_sampled()) add_sampling(problem, flat);
}

template void add_world(const Problem&, FlatModel<float>&);
template void add_world(const Problem&, FlatModel<double>&);

}  // namespace phleet::host
