// A stack of layers, forward and backward, on lanes or on dual numbers.
#pragma once

#include <type_traits>

#include "kernels/numerics/dual.hpp"
#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// A *site* says where a network's layers and weights are, and sums their gradient. This is a node's own, in one slice.
template <class T>
class NodeSite {
  using Real = typename T::Real;

 public:
  PHLEET_DEVICE NodeSite(const T& tile, int slice, int node) : t(tile), block(tile.block(slice, node)) {}

  PHLEET_DEVICE NodeSite of_later_node(int k) const {
    NodeSite later = *this;
    later.block += k;
    return later;
  }

  PHLEET_DEVICE int layers() const { return t.model.sizes.layers; }
  PHLEET_DEVICE const Layer<Real>& layer(int l) const { return t.model.layers[l]; }
  PHLEET_DEVICE int memory() const { return t.model.sizes.layer_memory; }
  PHLEET_DEVICE int outputs() const { return t.shape.width; }
  PHLEET_DEVICE int widest() const { return t.model.sizes.widest; }
  PHLEET_DEVICE const Real* weights(const Layer<Real>& l) const { return t.network + weights_at(l); }
  PHLEET_DEVICE const Real* biases(const Layer<Real>& l) const { return t.network + biases_at(l); }

  template <class In, class Out, class OfWeight, class OfBias>
  PHLEET_DEVICE void learn(const Layer<Real>& l, In in, Out out, OfWeight&& of_weight, OfBias&& of_bias) const {
    t.add_gradient(t.network_gradient + weights_at(l), out, in, of_weight);
    t.add_gradient(t.network_gradient + biases_at(l), out, of_bias);
  }

 private:
  PHLEET_DEVICE std::int64_t weights_at(const Layer<Real>& l) const { return l.weights + block * l.out * l.in; }
  PHLEET_DEVICE std::int64_t biases_at(const Layer<Real>& l) const { return l.biases + block * l.out; }

  const T& t;
  std::int64_t block;
};

template <class T, class Number, class Site = NodeSite<T>>
class Network {
  using Lane = typename T::Lane;
  using Real = typename T::Real;
  using Vector = std::conditional_t<std::is_same_v<Number, Lane>, Cells<Lane>, DualCells<Lane>>;
  using Count = std::conditional_t<T::Team::is_simd, int, Fixed<1>>;

 public:
  PHLEET_DEVICE Network(Site where, Scratch<Lane> scratch) : site(where), memory{scratch.free} {}

  PHLEET_DEVICE Vector input() const { return memory; }
  PHLEET_DEVICE Vector output() const { return memory + (site.memory() - site.outputs()); }
  // The adjoint of the output before backward(), and of the input after it.
  PHLEET_DEVICE Vector adjoint() const { return memory + site.memory(); }

  // That of the k-th node after this one, with the k-th memory after this one's.
  PHLEET_DEVICE Network of_later_node(int k) const {
    return Network(site.of_later_node(k), memory + k * network_footprint(site.memory(), site.widest()));
  }

  // These two take the networks of `count` nodes through each layer in turn. backward() reads no output.
  PHLEET_OUTLINED void forward(bool needs_output = true, Count count = Fixed<1>{}) const {
    repeat(site.layers(), [&](int l) {
      const Layer<Real>& layer = site.layer(l);
      const bool needs_values = needs_output || l + 1 < site.layers();
      in_step(
          layer, count, [&](const Network& net, auto size) { net.dense(layer, size, size, needs_values); },
          [&](const Network& net) { net.any_layer(layer); });
    });
  }

  // Adds to the weights' gradient if `learns`.
  PHLEET_OUTLINED void backward(bool learns, Count count = Fixed<1>{}) const {
    PHLEET_ROLLED
    for (int l = site.layers() - 1; l >= 0; --l) {
      const Layer<Real>& layer = site.layer(l);
      in_step(
          layer, count, [&](const Network& net, auto size) { net.pull_dense(layer, size, size, learns); },
          [&](const Network& net) { net.pull_any_layer(layer, learns); });
    }
  }

 private:
  PHLEET_DEVICE Network(Site where, Vector own) : site(where), memory(own) {}

  PHLEET_DEVICE Vector work(int index) const { return adjoint() + std::ptrdiff_t{index} * site.widest(); }
  // Room for so many numbers: registers, or else the first work area.
  template <int N>
  PHLEET_DEVICE Vec<Number, N> room(Fixed<N>) const {
    return {};
  }
  PHLEET_DEVICE Vector room(int) const { return work(1); }

  // For each node's network: usual(it, a fixed size) for a dense and square layer of a usual size, else other(it).
  template <class Usual, class Other>
  PHLEET_DEVICE void in_step(const Layer<Real>& l, Count count, Usual&& usual, Other&& other) const {
    if constexpr (T::Team::unrolls_usual_sizes && std::is_same_v<Site, NodeSite<T>>) {
      const auto all = [&](auto size) { repeat(count, [&](int k) { usual(of_later_node(k), size); }); };
      const int size = l.hamiltonian || l.in != l.out ? 0 : l.in;
      if (size == 2) return all(Fixed<2>{});
      if (size == 4) return all(Fixed<4>{});
    }
    repeat(count, [&](int k) { other(of_later_node(k)); });
  }

  PHLEET_OUTLINED void any_layer(const Layer<Real>& l) const {
    if (l.hamiltonian) return hamiltonian(l);
    dense(l, l.in, l.out, true);
  }
  PHLEET_OUTLINED void pull_any_layer(const Layer<Real>& l, bool learns) const {
    if (l.hamiltonian) return pull_hamiltonian(l, learns);
    pull_dense(l, l.in, l.out, learns);
  }

  // use(r, (Wv + b)_r)
  template <class In, class Out, class Use>
  PHLEET_DEVICE void affine(const Layer<Real>& l, In in, Out out, Use&& use) const {
    with_sum<Number>(
        out,
        [&](auto& sum) {
          sum.start_from(site.biases(l));
          sum += matrix(site.weights(l), in) * (memory + l.memory);
        },
        use);
  }

  // v′ = σ(Wv + b)
  template <class In, class Out>
  PHLEET_DEVICE void dense(const Layer<Real>& l, In in, Out out, bool needs_values) const {
    const Vector slope = memory + l.memory + in;
    const Vector next = slope + out;
    const auto set = [&](int r, Activation activation, Number s) {
      const Curve<Number> sigma = activate(activation, s);
      next[r] = sigma.value;
      slope[r] = sigma.slope;
    };
    // With the common activations known at compile time, a block's rows overlap in a CPU's pipeline.
    if constexpr (T::Team::is_simd) {
      if (is_fixed<Out> && l.activation == Activation::logcosh && !needs_values)
        return affine(l, in, out, [&](int r, Number s) { slope[r] = activate(Activation::logcosh, s).slope; });
      if (l.activation == Activation::logcosh)
        return affine(l, in, out, [&](int r, Number s) { set(r, Activation::logcosh, s); });
      if (l.activation == Activation::tanh)
        return affine(l, in, out, [&](int r, Number s) { set(r, Activation::tanh, s); });
    }
    affine(l, in, out, [&](int r, Number s) { next[r] = s; });
    repeat(int{out}, [&](int r) { set(r, l.activation, next[r]); });
  }

  // δ = σ′ ∘ v̄′,  v̄ = Wᵀδ,  W̄ = δ vᵀ,  b̄ = δ
  template <class In, class Out>
  PHLEET_DEVICE void pull_dense(const Layer<Real>& l, In in, Out out, bool learns) const {
    const Vector v = memory + l.memory;
    auto delta = room(out);
    repeat(out, [&](int r) { delta[r] = Number(v[in + r]) * Number(adjoint()[r]); });
    assign<Number>(adjoint(), in, [&](auto& sum) { sum += transposed(site.weights(l), out, in) * delta; });
    if (learns) learn(l, in, out, delta, [&](int r, int c) { return Number(delta[r]) * Number(v[c]); });
  }

  // v′ = v + h J Wᵀτ, with τ = tanh(Wv + b) and J = [[0, −I], [I, 0]]. τ takes the slopes' place.
  PHLEET_DEVICE void hamiltonian(const Layer<Real>& l) const {
    const Vector v = memory + l.memory;
    const Vector tau = v + l.in;
    const Vector out = tau + l.out;
    const int half = l.out / 2;
    affine(l, l.in, l.out, [&](int r, Number s) { tau[r] = s; });
    repeat(l.out, [&](int r) { tau[r] = activate(Activation::tanh, Number(tau[r])).value; });
    with_sum<Number>(
        l.in, [&](auto& sum) { sum += transposed(site.weights(l), l.out, l.in) * tau; },
        [&](int r, Number push) {
          const int to = r < half ? r + half : r - half;
          out[to] = Number(v[to]) + (r < half ? l.step : -l.step) * push;
        });
  }

  // p = h Jᵀv̄′,  δ = (1 − τ²) ∘ Wp,  v̄ = v̄′ + Wᵀδ,  W̄ = τ pᵀ + δ vᵀ,  b̄ = δ
  PHLEET_DEVICE void pull_hamiltonian(const Layer<Real>& l, bool learns) const {
    const Real* w = site.weights(l);
    const Vector v = memory + l.memory;
    const Vector tau = v + l.in;
    const Vector delta = work(1);
    const Vector p = work(2);
    const int half = l.out / 2;
    repeat(half, [&](int r) {
      p[r] = l.step * Number(adjoint()[half + r]);
      p[half + r] = -l.step * Number(adjoint()[r]);
    });
    with_sum<Number>(
        l.out, [&](auto& sum) { sum += matrix(w, l.in) * p; },
        [&](int r, Number wp) { delta[r] = wp + Real(-1) * (Number(tau[r]) * Number(tau[r]) * wp); });
    assign<Number>(adjoint(), l.in, [&](auto& sum) {
      sum.start_from(adjoint());
      sum += transposed(w, l.out, l.in) * delta;
    });
    if (learns)
      learn(l, l.in, l.out, delta,
            [&](int r, int c) { return Number(tau[r]) * Number(p[c]) + Number(delta[r]) * Number(v[c]); });
  }

  template <class In, class Out, class Delta, class Entry>
  PHLEET_DEVICE void learn(const Layer<Real>& l, In in, Out out, const Delta& delta, Entry&& entry) const {
    site.learn(
        l, in, out, [&](int r, int c) { return loss_part(entry(r, c)); },
        [&](int r) { return loss_part(Number(delta[r])); });
  }

  Site site;
  Vector memory;
};

// f(first, count) for the groups of nodes whose networks run in step.
template <class T, class F>
PHLEET_DEVICE void for_each_network_group(const T& t, F&& f) {
  if constexpr (T::Team::is_simd) {
    const Range own = t.team.share_of(t.model.sizes.nodes);
    const int most = networks_at_once(t.model.sizes);
    for (int i = own.begin; i < own.end; i += most) f(i, own.end - i < most ? own.end - i : most);
  } else {
    t.for_each_node([&](int i) { f(i, Fixed<1>{}); });
  }
}

// Sets v_i: entry(s, j, c) for c < size from each source s, which is node j; then zeros.
template <class Number, class T, class Vector, class Entry>
PHLEET_DEVICE void gather_input(const T& t, int i, int size, Vector v, Entry&& entry) {
  int filled = 0;
  PHLEET_ROLLED
  for (int s = t.model.first_source[i]; s < t.model.first_source[i + 1]; ++s, filled += size) {
    repeat(size, [&](int c) { v[filled + c] = entry(s, t.model.sources[s].node, c); });
  }
  PHLEET_ROLLED
  for (; filled < t.model.sizes.inputs; ++filled) v[filled] = Number{};
}

// Its transpose: adds node i's block of what each network that reads it has spread.
template <class T, class Rows>
PHLEET_DEVICE void add_spread(const T& t, int i, int size, Rows& sum) {
  PHLEET_ROLLED
  for (int s = t.model.first_source[i]; s < t.model.first_source[i + 1]; ++s) {
    sum += t.spread(t.model.sources[s].node) + std::ptrdiff_t{t.model.sources[s].place} * size;
  }
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
