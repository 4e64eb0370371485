// The network that all pairs share, and each worker's sums of its gradient.
#pragma once

#include "kernels/model/controller/network.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// All workers learn the same weights. So each keeps sums of its own, as lanes, and they meet at the end of a tile.
template <class T>
class SensingSite {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  PHLEET_DEVICE explicit SensingSite(const T& tile) : t(tile), sensing(tile.model.sensing) {}

  PHLEET_DEVICE SensingSite of_later_node(int) const { return *this; }

  PHLEET_DEVICE int layers() const { return sensing.layer_count; }
  PHLEET_DEVICE const Layer<Real>& layer(int l) const { return sensing.layers[l]; }
  PHLEET_DEVICE int memory() const { return sensing.layer_memory; }
  PHLEET_DEVICE int outputs() const { return Sensing<Real>::outputs; }
  PHLEET_DEVICE int widest() const { return sensing.widest; }
  PHLEET_DEVICE const Real* weights(const Layer<Real>& l) const { return t.links + (sensing.weights + l.weights); }
  PHLEET_DEVICE const Real* biases(const Layer<Real>& l) const { return t.links + (sensing.weights + l.biases); }
  PHLEET_DEVICE Real gain(int which) const { return t.links[sensing.weights + sensing.gains + which]; }

  PHLEET_DEVICE bool learns() const { return t.runs(Task::loss) && sensing.gradient >= 0; }
  PHLEET_DEVICE Cells<Lane> sums() const { return sums_of(t.team.worker()); }
  PHLEET_DEVICE Lane& gain_sum(int which) const { return sums()[sensing.gains + which]; }

  template <class OfWeight, class OfBias>
  PHLEET_DEVICE void learn(const Layer<Real>& l, int in, int out, OfWeight&& of_weight, OfBias&& of_bias) const {
    repeat(out, [&](int r) {
      repeat(in, [&](int c) { sums()[l.weights + r * in + c] += of_weight(r, c); });
      sums()[l.biases + r] += of_bias(r);
    });
  }

  PHLEET_DEVICE void clear_sums() const {
    repeat(sensing.size(), [&](int entry) { sums()[entry] = Lane{}; });
  }
  // The team must have synchronised since it last learned.
  PHLEET_DEVICE void hand_in_sums() const {
    t.team.for_each(sensing.size(), [&](int entry) {
      Vec<Lane, 1> all{};
      repeat(t.team.workers(), [&](int worker) { all[0] += sums_of(worker)[entry]; });
      t.team.add_sums(t.link_gradient + (sensing.gradient + entry), all);
    });
  }

 private:
  PHLEET_DEVICE Cells<Lane> sums_of(int worker) const {
    return t.cold + (t.job.layout.sensing_sums + worker * sensing.size());
  }

  const T& t;
  const Sensing<Real>& sensing;
};

// o = net(x). The usual one, V tanh(Wx + b) + c, goes unit by unit, with x and o in registers.
template <class T>
class PairNetwork {
  using Lane = typename T::Lane;
  using Real = typename T::Real;
  using Inputs = Fixed<Sensing<Real>::inputs>;
  using Outputs = Fixed<Sensing<Real>::outputs>;

 public:
  using Input = Vec<Lane, Inputs::value>;
  using Output = Vec<Lane, Outputs::value>;

  PHLEET_DEVICE PairNetwork(const T& tile, Scratch<Lane> scratch)
      : site(tile), deep(site, scratch), units(scratch.free + Inputs::value), width(tile.model.sensing.shallow_width) {}

  PHLEET_DEVICE Output forward(const Input& x) const {
    Output o;
    copy(deep.input(), Inputs{}, x);
    if (width == 0) {
      deep.forward();
      copy(o, Outputs{}, deep.output());
      return o;
    }
    const Real* const w = site.weights(site.layer(0));
    const Real* const b = site.biases(site.layer(0));
    const Real* const v = site.weights(site.layer(1));
    // In three short loops, more units overlap in a CPU's pipeline than in one long one.
    with_sum<Lane>(
        width,
        [&](auto& sum) {
          sum.start_from(b);
          sum += matrix(w, Inputs{}) * x;
        },
        [&](int r, Lane s) { units[r] = s; });
    repeat(width, [&](int r) { units[r] = tanh(units[r]); });
    assign<Lane>(o, Outputs{}, [&](auto& sum) {
      sum.start_from(site.biases(site.layer(1)));
      sum += matrix(v, width) * units;
    });
    return o;
  }

  // x̄, after forward(). Adds to the sums if it `learns`.
  PHLEET_DEVICE Input backward(const Output& o_bar, bool learns) const {
    Input x_bar{};
    if (width == 0) {
      copy(deep.adjoint(), Outputs{}, o_bar);
      deep.backward(learns);
      copy(x_bar, Inputs{}, deep.adjoint());
      return x_bar;
    }
    const Layer<Real> hidden = site.layer(0);
    const Layer<Real> last = site.layer(1);
    const Real* const w = site.weights(hidden);
    const Real* const v = site.weights(last);
    const Cells<Lane> sums = site.sums();
    const Cells<Lane> delta = units + width;
    repeat(width, [&](int r) {
      Lane unit_bar{};
      repeat(Outputs{}, [&](int k) { unit_bar += v[k * width + r] * o_bar[k]; });
      const Lane own = delta[r] = (Real(1) - units[r] * units[r]) * unit_bar;
      repeat(Inputs{}, [&](int c) { x_bar[c] += w[r * Inputs::value + c] * own; });
    });
    if (!learns) return x_bar;
    const Cells<Lane> x = deep.input();
    repeat(width, [&](int r) {
      const Lane unit = units[r];
      const Lane own = delta[r];
      const Cells<Lane> row = sums + (hidden.weights + r * Inputs::value);
      const auto before = held(row, Inputs{});
      repeat(Inputs{}, [&](int c) { row[c] = before[c] + own * x[c]; });
      sums[hidden.biases + r] += own;
      repeat(Outputs{}, [&](int k) { sums[last.weights + k * width + r] += o_bar[k] * unit; });
    });
    repeat(Outputs{}, [&](int k) { sums[last.biases + k] += o_bar[k]; });
    return x_bar;
  }

 private:
  SensingSite<T> site;
  Network<T, Lane, SensingSite<T>> deep;
  Cells<Lane> units;
  int width;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
