#include "host/engine/soap.hpp"

#include <omp.h>

#include <Eigen/Core>

#include "host/problem/spectrum.hpp"
#include "kernels/cpu/denormals.hpp"

namespace phleet::host {
namespace {

constexpr int most_in_block = 48;  // the work for each weight grows with it
constexpr int steps_between_bases = 10;

}  // namespace

template <class Real>
class Soap<Real>::Block {
  using Dense = Eigen::Matrix<Real, Eigen::Dynamic, Eigen::Dynamic>;  // a column for each slice

 public:
  Block(const Soap& owner, const Group& group, std::int64_t node, const Step& request, std::span<Real> memory)
      : soap(owner),
        entries(group.entries),
        i(node),
        step(request),
        count(std::ssize(entries)),
        mean(&step.mean[group.moments + i * soap.slices * count], count, soap.slices),
        square(&step.square[group.moments + i * soap.slices * count], count, soap.slices),
        statistics(&memory[group.memory + 2 * i * count * count], count, count),
        basis(statistics.data() + count * count, count, count) {}

  void take_step() {
    Dense plain(count, soap.slices);
    for_each_weight(
        [&](auto k, auto s, auto at, Real unit) { plain(k, s) = step.gradient_scale * (unit * step.gradient[at]); });
    statistics *= static_cast<Real>(beta2);
    statistics.noalias() += plain * plain.transpose();
    if ((step.number - 1) % steps_between_bases == 0) renew_basis();

    Dense turned = basis.transpose() * plain;
    // Where there is no gradient, the turn leaves its rounding, which Adam would blow up to a full step.
    AdamStep<Real> adam = step.adam;
    adam.epsilon += Real(1e-5) * std::sqrt(adam.forgetting * statistics.trace() / static_cast<Real>(soap.slices));
#pragma omp simd
    for (std::int64_t k = 0; k < turned.size(); ++k) turned(k) = adam(turned(k), mean(k), square(k));
    plain.noalias() = basis * turned;
    // A weight that has no effect, as one of a missing port, stays as it is.
    for_each_weight([&](auto k, auto s, auto at, Real unit) {
      step.next_weights[at] = step.weights[at] - (statistics(k, k) > 0 ? unit * plain(k, s) : 0);
    });
  }

 private:
  // f(entry, slice, its place in the weights, its unit)
  template <class F>
  void for_each_weight(F&& f) const {
    for (std::int64_t k = 0; k < count; ++k) {
      for (std::int64_t s = 0; s < soap.slices; ++s) {
        const std::int64_t at = entries[k].first + (s * soap.nodes + i) * entries[k].pitch;
        f(k, s, at, step.units.empty() ? Real(1) : step.units[at]);
      }
    }
  }

  // The mean turns with the basis. The squares keep their ranks, as the eigenvalues are in order.
  void renew_basis() {
    const Dense plain_mean = basis * mean;
    Matrix symmetric(static_cast<int>(count), static_cast<int>(count));
    std::copy_n(statistics.data(), statistics.size(), symmetric.entries.begin());
    std::ranges::transform(eigenvectors(symmetric).entries, basis.data(),
                           [](double x) { return static_cast<Real>(x); });
    mean.noalias() = basis.transpose() * plain_mean;
  }

  const Soap& soap;
  const std::vector<Entry>& entries;
  std::int64_t i;
  const Step& step;
  std::int64_t count;
  Eigen::Map<Dense> mean;
  Eigen::Map<Dense> square;
  Eigen::Map<Dense> statistics;
  Eigen::Map<Dense> basis;
};

template <class Real>
Soap<Real>::Soap(const Problem& problem, const WeightLayout& layout)
    : slices(problem.controller.slices), nodes(problem.node_count()) {
  for (std::size_t l = 0; l < problem.controller.layers.size(); ++l) {
    const Layer& layer = problem.controller.layers[l];
    std::vector<Entry> entries;
    for (int r = 0; r < layer.out; ++r) {
      for (int c = 0; c < layer.in && layout.weights_of(l).trained; ++c)
        entries.push_back({layout.weights_of(l).offset + r * layer.in + c, layer.out * layer.in});
      if (layout.biases_of(l).trained) entries.push_back({layout.biases_of(l).offset + r, layer.out});
    }
    // Whole rows, where they fit.
    const std::size_t row = entries.size() / layer.out;
    const std::size_t each = row == 0 || row > most_in_block ? most_in_block : most_in_block / row * row;
    std::int64_t moments = layout.weights_of(l).offset;
    for (std::size_t first = 0; first < entries.size(); first += each) {
      const auto part = std::span(entries).subspan(first, std::min(each, entries.size() - first));
      groups.push_back({{part.begin(), part.end()}, moments, size});
      moments += slices * nodes * std::ssize(part);
      size += 2 * nodes * std::ssize(part) * std::ssize(part);
    }
  }
}

template <class Real>
void Soap<Real>::take(const Step& step, std::span<Real> memory, int threads) const {
#pragma omp parallel num_threads(threads) if (threads > 1)
  {
    const kernels::FlushDenormals flush;
    omp_set_num_threads(1);  // within this region, so that Eigen starts none of its own
    for (const Group& group : groups) {
#pragma omp for nowait
      for (std::int64_t i = 0; i < nodes; ++i) Block(*this, group, i, step, memory).take_step();
    }
  }
}

template class Soap<float>;
template class Soap<double>;

}  // namespace phleet::host
