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

  PHLEET_DEVICE int layers() const { return t.model.sizes.layers; }
  PHLEET_DEVICE const Layer<Real>& layer(int l) const { return t.model.layers[l]; }
  PHLEET_DEVICE int memory() const { return t.model.sizes.layer_memory; }
  PHLEET_DEVICE int outputs() const { return t.shape.width; }
  PHLEET_DEVICE int widest() const { return t.model.sizes.widest; }
  PHLEET_DEVICE const Real* weights(const Layer<Real>& l) const { return t.network + weights_at(l); }
  PHLEET_DEVICE const Real* biases(const Layer<Real>& l) const { return t.network + biases_at(l); }

  template <class OfWeight, class OfBias>
  PHLEET_DEVICE void learn(const Layer<Real>& l, OfWeight&& of_weight, OfBias&& of_bias) const {
    t.add_gradient(t.network_gradient + weights_at(l), l.out, l.in, of_weight);
    t.add_gradient(t.network_gradient + biases_at(l), l.out, of_bias);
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

 public:
  PHLEET_DEVICE Network(Site where, Scratch<Lane> scratch) : site(where), memory{scratch.free} {}

  PHLEET_DEVICE Vector input() const { return memory; }
  PHLEET_DEVICE Vector output() const { return memory + (site.memory() - site.outputs()); }
  // The adjoint of the output before backward(), and of the input after it.
  PHLEET_DEVICE Vector adjoint() const { return memory + site.memory(); }

  PHLEET_OUTLINED void forward() const {
    PHLEET_ROLLED
    for (int l = 0; l < site.layers(); ++l) {
      const Layer<Real>& layer = site.layer(l);
      if (layer.hamiltonian) {
        hamiltonian(layer);
      } else {
        dense(layer);
      }
    }
  }

  // Adds to the weights' gradient if `learns`.
  PHLEET_OUTLINED void backward(bool learns) const {
    PHLEET_ROLLED
    for (int l = site.layers() - 1; l >= 0; --l) {
      const Layer<Real>& layer = site.layer(l);
      if (layer.hamiltonian) {
        pull_hamiltonian(layer, learns);
      } else {
        pull_dense(layer, learns);
      }
    }
  }

 private:
  PHLEET_DEVICE Vector work(int index) const { return adjoint() + std::ptrdiff_t{index} * site.widest(); }

  // use(r, (Wv + b)_r)
  template <class Use>
  PHLEET_DEVICE void affine(const Layer<Real>& l, Use&& use) const {
    with_sum<Number>(
        l.out,
        [&](auto& sum) {
          sum.start_from(site.biases(l));
          sum += matrix(site.weights(l), l.in) * (memory + l.memory);
        },
        use);
  }

  // v′ = σ(Wv + b)
  PHLEET_DEVICE void dense(const Layer<Real>& l) const {
    const Vector slope = memory + l.memory + l.in;
    const Vector out = slope + l.out;
    const auto set = [&](int r, Activation activation, Number s) {
      const Curve<Number> sigma = activate(activation, s);
      out[r] = sigma.value;
      slope[r] = sigma.slope;
    };
    // With the common activations known at compile time, a block's rows overlap in a CPU's pipeline.
    if constexpr (T::Team::serial) {
      if (l.activation == Activation::logcosh)
        return affine(l, [&](int r, Number s) { set(r, Activation::logcosh, s); });
      if (l.activation == Activation::tanh) return affine(l, [&](int r, Number s) { set(r, Activation::tanh, s); });
    }
    affine(l, [&](int r, Number s) { out[r] = s; });
    repeat(l.out, [&](int r) { set(r, l.activation, out[r]); });
  }

  // δ = σ′ ∘ v̄′,  v̄ = Wᵀδ,  W̄ = δ vᵀ,  b̄ = δ
  PHLEET_DEVICE void pull_dense(const Layer<Real>& l, bool learns) const {
    const Vector v = memory + l.memory;
    const Vector delta = work(1);
    repeat(l.out, [&](int r) { delta[r] = Number(v[l.in + r]) * Number(adjoint()[r]); });
    assign<Number>(adjoint(), l.in, [&](auto& sum) { sum += transposed(site.weights(l), l.out, l.in) * delta; });
    if (learns) learn(l, delta, [&](int r, int c) { return Number(delta[r]) * Number(v[c]); });
  }

  // v′ = v + h J Wᵀτ, with τ = tanh(Wv + b) and J = [[0, −I], [I, 0]]. τ takes the slopes' place.
  PHLEET_DEVICE void hamiltonian(const Layer<Real>& l) const {
    const Vector v = memory + l.memory;
    const Vector tau = v + l.in;
    const Vector out = tau + l.out;
    const int half = l.out / 2;
    affine(l, [&](int r, Number s) { tau[r] = s; });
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
      learn(l, delta, [&](int r, int c) { return Number(tau[r]) * Number(p[c]) + Number(delta[r]) * Number(v[c]); });
  }

  template <class Entry>
  PHLEET_DEVICE void learn(const Layer<Real>& l, Vector delta, Entry&& entry) const {
    site.learn(
        l, [&](int r, int c) { return loss_part(entry(r, c)); }, [&](int r) { return loss_part(Number(delta[r])); });
  }

  Site site;
  Vector memory;
};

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
