#include "host/stability/blocks.hpp"

#include <algorithm>

namespace phleet::host::stability {
namespace {

// Appends all that `root` leads to and that is not yet seen, each after those that it leads to.
void walk_from(int root, const Sparse& graph, std::vector<bool>& seen, std::vector<int>& finished) {
  if (seen[root]) return;
  seen[root] = true;
  std::vector<std::pair<int, int>> path{{root, graph.outerIndexPtr()[root]}};
  while (!path.empty()) {
    const auto [state, edge] = path.back();
    if (edge == graph.outerIndexPtr()[state + 1]) {
      finished.push_back(state);
      path.pop_back();
      continue;
    }
    ++path.back().second;
    const int next = graph.innerIndexPtr()[edge];
    if (!seen[next]) path.emplace_back(next, graph.outerIndexPtr()[next]);
    seen[next] = true;
  }
}

// Kosaraju's algorithm.
Neighbourhoods strong_components(const Sparse& graph) {
  std::vector<bool> seen(graph.rows());
  std::vector<int> order;
  for (int state = 0; state < graph.rows(); ++state) walk_from(state, graph, seen, order);
  const Sparse reversed = graph.transpose();
  seen.assign(seen.size(), false);
  Neighbourhoods components;
  for (auto state = order.rbegin(); state != order.rend(); ++state) {
    if (seen[*state]) continue;
    walk_from(*state, reversed, seen, components.emplace_back());
    std::ranges::sort(components.back());
  }
  return components;
}

Sparse magnitudes(const LinearLoop& loop) {
  Entries entries;
  for (const Sparse* part : {&loop.flowing, &loop.own, &loop.heard})
    for_each_entry(*part, [&](int r, int c, double value) { entries.emplace_back(r, c, std::abs(value)); });
  return sparse_of(loop.flowing.rows(), loop.flowing.rows(), entries);
}

}  // namespace

std::vector<Block> blocks_of(const LinearLoop& loop, const std::vector<bool>& counts) {
  std::vector<Block> blocks;
  std::vector<int> place(counts.size(), -1);
  for (const std::vector<int>& states : strong_components(magnitudes(loop))) {
    if (std::ranges::none_of(states, [&](int state) { return counts[state]; })) continue;
    const int size = static_cast<int>(states.size());
    for (int k = 0; k < size; ++k) place[states[k]] = k;
    const auto cut = [&](const Sparse& all) {
      Entries entries;
      for (int k = 0; k < size; ++k) {
        for (Sparse::InnerIterator entry(all, states[k]); entry; ++entry) {
          if (place[entry.col()] >= 0) entries.emplace_back(k, place[entry.col()], entry.value());
        }
      }
      return sparse_of(size, size, entries);
    };
    LinearLoop own{cut(loop.flowing), cut(loop.own), cut(loop.heard)};
    for (const int state : states) place[state] = -1;
    const Vector units = balancing(magnitudes(own));
    for (Sparse* part : {&own.flowing, &own.own, &own.heard}) *part = balanced(*part, units);
    const double speed = row_norm(magnitudes(own));
    blocks.push_back({states, std::move(own), speed});
  }
  return blocks;
}

double states_in(const std::vector<Block>& blocks) {
  double states = 0;
  for (const Block& block : blocks) states += static_cast<double>(block.states.size());
  return states;
}

// With the input held, a tick moves x by h φ(A h) ẋ. A is 0 for ξ, which so takes Euler's step.
TimedLoop::TimedLoop(const Block& block, Timing given, const StopCheck& should_stop)
    : now(sum(block.loop.flowing, block.loop.own)), late(block.loop.heard), timing(given), speed(block.speed) {
  if (late.nonZeros() == 0 || timing.delay == 0) {
    if (late.nonZeros() == 0 && block.loop.own.nonZeros() == 0) timing.period = 0;
    timing.delay = 0;
    now = sum(now, late);
    late.setZero();
  }
  if (timing.period == 0) return;
  const Sparse mean = mean_exponential(block.loop.flowing, timing.period, should_stop);
  now = product(mean, now);
  late = product(mean, late);
}

Complex TimedLoop::difference_of(Complex s) const {
  const double h = timing.period;
  return h > 0 ? std::exp(s * (h / 2)) * std::sinh(s * (h / 2)) * (2 / h) : s;
}

Complex TimedLoop::pole_of(Complex difference) const {
  const double h = timing.period;
  if (h == 0) return difference;
  const Complex w = difference * h;
  const double decay = std::abs(w) < 0.5 ? std::log1p(2 * w.real() + std::norm(w)) / 2
                                         : std::log(std::max(std::abs(1.0 + w), 1e-16));  // 0 has no logarithm
  return {decay / h, std::arg(1.0 + w) / h};
}

// Rounding splits a double pole with one eigenvector by its square root, but leaves the mean of the two in place.
void snap_poles(const TimedLoop& loop, std::vector<Complex>& poles) {
  const double tolerance = loop.tolerance();
  const double split = 1e-7 * loop.speed;
  const std::vector<Complex> found = poles;
  for (Complex& pole : poles) {
    if (std::abs(pole.real()) > std::max(split, tolerance)) continue;
    Complex total;
    double count = 0;
    for (const Complex other : found) {
      if (std::abs(other - pole) > 2 * split) continue;
      total += other;
      ++count;
    }
    const bool is_split = std::abs(total.real()) <= count * tolerance;
    if (std::abs(pole) <= tolerance || (is_split && std::abs(total) <= count * tolerance)) pole = 0;
    if (std::abs(pole.real()) <= tolerance || is_split) pole.real(0);
  }
}

}  // namespace phleet::host::stability
