#include "host/engine/flatten_world.hpp"

#include <algorithm>

#include "kernels/interface/flat_model.hpp"

namespace phleet::host {
namespace {

using kernels::FlatModel;

template <class Real>
std::vector<Real> narrowed(const std::vector<double>& values) {
  return {values.begin(), values.end()};
}

template <class List, class Item>
int place_in(const List& sorted, const Item& item) {
  return static_cast<int>(std::ranges::lower_bound(sorted, item) - sorted.begin());
}

template <class Real>
void add_sampling(const Problem& problem, FlatModel<Real>& flat) {
  const ControllerSpec& controller = problem.controller;
  kernels::Sampling<Real>& sampling = flat.model.world.sampling;
  sampling.ticks = problem.sampling.ticks;
  sampling.delay = problem.sampling.delay_ticks;
  sampling.loss = static_cast<Real>(problem.sampling.loss);
  if (!problem.sampling.noise.empty()) flat.keep(sampling.noise, narrowed<Real>(problem.sampling.noise));

  // Without a controller, nobody listens.
  std::vector<int> first(problem.nodes.size() + 1);
  for (std::size_t i = 0; i < controller.linked.size(); ++i)
    first[i + 1] = first[i] + static_cast<int>(controller.linked[i].size());
  std::vector<kernels::Channel> channels;
  for (int i = 0; i < std::ssize(controller.linked); ++i) {
    for (const int j : controller.linked[i]) {
      const int pair = place_in(controller.pairs, Pair{std::min(i, j), std::max(i, j)});
      channels.push_back({j, first[j] + place_in(controller.linked[j], i), i == j ? -1 : 2 * pair + (i < j ? 0 : 1)});
    }
  }
  flat.model.sizes.channels = first.back();
  flat.keep(sampling.first_channel, std::move(first));
  flat.keep(sampling.channels, std::move(channels));
}

}  // namespace

template <class Real>
void add_world(const Problem& problem, const WeightLayout& layout, FlatModel<Real>& flat) {
  kernels::World<Real>& world = flat.model.world;
  std::vector<double> spreads;
  std::vector<double> limits;
  for (const Node& node : problem.nodes) {
    for (int slot = 0; slot < problem.factors && problem.has_spread; ++slot)
      spreads.push_back(node.model->spread_of(slot));
    for (int c = 0; c < problem.m; ++c) limits.push_back(node.model->limit_of(c));
  }
  if (problem.has_spread) flat.keep(world.spreads, narrowed<Real>(spreads));
  flat.keep(world.input_limits, narrowed<Real>(limits));
  flat.keep(world.amplitudes, narrowed<Real>(problem.disturbance.amplitudes));
  world.disturbance = problem.disturbance.timing;
  if (problem.is_sampled()) add_sampling(problem, flat);

  world.has_feedthrough = !problem.controller.feedthrough.empty();
  if (world.has_feedthrough && layout["F.local"].trained) {
    world.feedthrough_gradient = flat.model.link_gradient_size;
    flat.model.link_gradient_size += static_cast<int>(layout["F.local"].size);
  }
}

template void add_world(const Problem&, const WeightLayout&, FlatModel<float>&);
template void add_world(const Problem&, const WeightLayout&, FlatModel<double>&);

}  // namespace phleet::host
