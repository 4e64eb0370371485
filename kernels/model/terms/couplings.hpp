// The couplings between the plant's nodes: ẋ_i += Σ_j C_ij ∇V_j, with C_ji = −C_ijᵀ.
#pragma once

#include "kernels/model/terms/term.hpp"

namespace phleet::kernels {

template <class Real>
struct Couplings : Term {
  static constexpr bool reads_gradients = true;

  struct Entry {
    int node = 0;
    std::int64_t block = 0;  // C_ij in `blocks`
  };
  const int* first_entry = nullptr;  // [M + 1]
  const Entry* entries = nullptr;
  const Real* blocks = nullptr;

  template <class T, class Frame, class Rate>
  PHLEET_DEVICE void add_rate(const T& t, const Frame& f, int i, Rate&& x_rate) const {
    assign<typename T::Lane>(x_rate, t.n_of(i), [&](auto& sum) {
      sum.start_from(x_rate);
      for_each_block(t, i, [&](int j, auto c_ij) { sum += c_ij * t.grad_v(f, j); });
    });
  }

  // ∇V_i gets Σ_j C_jiᵀ a_j = −Σ_j C_ij a_j, with a the adjoint of ẋ.
  template <class T, class Frame, class Bar>
  PHLEET_DEVICE void pull_gradient(const T& t, const Frame&, int i, Bar&& gradient_bar) const {
    assign<typename T::Lane>(gradient_bar, t.n_of(i), [&](auto& sum) {
      sum.start_from(gradient_bar);
      for_each_block(t, i, [&](int j, auto c_ij) { sum -= c_ij * t.x_pull(j); });
    });
  }

  template <class F>
  void for_each_node_read(int i, F&& f) const {
    for (int c = first_entry[i]; c < first_entry[i + 1]; ++c) f(entries[c].node);
  }

 private:
  template <class T, class F>
  PHLEET_DEVICE void for_each_block(const T& t, int i, F&& f) const {
    PHLEET_ROLLED
    for (int c = first_entry[i]; c < first_entry[i + 1]; ++c)
      f(entries[c].node, matrix(blocks + entries[c].block, t.n_of(entries[c].node)));
  }
};

}  // namespace phleet::kernels
