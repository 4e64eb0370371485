// Between the tensors J, Rc, K and F, which are free, and the blocks of J − Rc, K and F Fᵀ that the kernels read.
// The weights of [sensing] follow those, with the gains in force in place of their logarithms.
#pragma once

#include <algorithm>
#include <numeric>

#include "host/weights/weights.hpp"
#include "kernels/interface/flat_model.hpp"

namespace phleet::host {

template <class Real>
class LinkMap {
 public:
  LinkMap(const Problem& problem, const kernels::FlatModel<Real>& flat);

  // J_ii = U − Uᵀ,  J_ji = −J_ijᵀ,  Rc = Σ D Dᵀ
  void assemble(std::span<const Real> weights, std::vector<Real>& blocks) const {
    blocks.assign(links.size() * block_size(), 0);
    for (std::int64_t i = 0; i < std::ssize(own_link); ++i) {
      Real* a = &blocks[own_link[i] * block_size()];
      const Real* u = &weights[j_local + i * q * q];
      const Real* d = &weights[rc_local + i * q * q];
      for_each_entry(q, [&](std::int64_t r, std::int64_t c) {
        a[r * q + c] = u[r * q + c] - u[c * q + r] - row_product(d, r, c);
      });
      std::copy_n(&weights[k_local + i * q * m], q * m, a + q * q);
    }
    for (std::int64_t e = 0; e < std::ssize(pair_link); ++e) {
      const auto [ii, ij, ji, jj] = links_of_pair(e);
      const Real* skew = &weights[j_pairs + e * q * q];
      const Real* d = &weights[rc_pairs + e * 2 * q * q];
      for_each_entry(q, [&](std::int64_t r, std::int64_t c) {
        const Real cross = row_product(d, r, q + c);
        blocks[ij * block_size() + r * q + c] = skew[r * q + c] - cross;
        blocks[ji * block_size() + c * q + r] = -skew[r * q + c] - cross;
        blocks[ii * block_size() + r * q + c] -= row_product(d, r, c);
        blocks[jj * block_size() + r * q + c] -= row_product(d, q + r, q + c);
      });
      std::copy_n(&weights[k_pairs + 2 * e * q * m], q * m, &blocks[ij * block_size() + q * q]);
      std::copy_n(&weights[k_pairs + (2 * e + 1) * q * m], q * m, &blocks[ji * block_size() + q * q]);
    }
    for (std::int64_t i = 0; i < std::ssize(own_link) && f_local >= 0; ++i) {
      const Real* f = &weights[f_local + i * m * m];
      for_each_entry(m, [&](std::int64_t r, std::int64_t c) {
        blocks.push_back(std::inner_product(f + r * m, f + (r + 1) * m, f + c * m, Real(0)));
      });
    }
    blocks.insert(blocks.end(), weights.end() - sensing_size, weights.end());
    for (std::size_t g = 0; g < gains.size() && sensing_size > 0; ++g) {
      Real& gain = blocks[blocks.size() - gains.size() + g];
      gain = static_cast<Real>(gains.at(g) * std::exp(double{gain}));
    }
  }

  // Its adjoint. With S the kernels' symmetric sums, D̄ = −S D, and likewise for F.
  void pull(std::span<const Real> weights, std::span<const Real> sums, std::span<Real> gradient) const {
    const auto take = [&](int from, std::int64_t count, std::int64_t to) {
      if (from >= 0) std::copy_n(&sums[from], count, &gradient[to]);
    };
    const auto subtract = [&](int from, bool transposed, std::int64_t factor, std::int64_t to) {
      for_each_entry(q, [&](std::int64_t r, std::int64_t c) {
        for (std::int64_t k = 0; k < q; ++k)
          gradient[to + r * q + c] -= sums[from + (transposed ? k * q + r : r * q + k)] * weights[factor + k * q + c];
      });
    };
    take(sensing_sums, sensing_size, std::ssize(gradient) - sensing_size);
    if (!links.empty()) std::fill(&gradient[rc_local], &gradient[k_local], Real(0));
    for (std::int64_t i = 0; i < std::ssize(own_link); ++i) {
      const kernels::Link& link = links[own_link[i]];
      take(link.skew_gradient, q * q, j_local + i * q * q);
      take(link.gain_gradient, q * m, k_local + i * q * m);
      if (link.symmetric_gradient >= 0)
        subtract(link.symmetric_gradient, false, rc_local + i * q * q, rc_local + i * q * q);
    }
    for (std::int64_t e = 0; e < std::ssize(pair_link); ++e) {
      const auto [ii, ij, ji, jj] = links_of_pair(e);
      const int symmetric = std::max(links[ij].symmetric_gradient, links[ji].symmetric_gradient);
      take(std::max(links[ij].skew_gradient, links[ji].skew_gradient), q * q, j_pairs + e * q * q);
      take(links[ij].gain_gradient, q * m, k_pairs + 2 * e * q * m);
      take(links[ji].gain_gradient, q * m, k_pairs + (2 * e + 1) * q * m);
      if (symmetric < 0) continue;
      const std::int64_t upper = rc_pairs + e * 2 * q * q;
      const std::int64_t lower = upper + q * q;
      subtract(links[ii].symmetric_gradient, false, upper, upper);
      subtract(symmetric, false, lower, upper);
      subtract(symmetric, true, upper, lower);
      subtract(links[jj].symmetric_gradient, false, lower, lower);
    }
    for (std::int64_t at = 0; at < std::ssize(own_link) * m * m && feedthrough_sums >= 0; at += m * m) {
      for_each_entry(m, [&](std::int64_t r, std::int64_t c) {
        Real& entry = gradient[f_local + at + r * m + c] = 0;
        for (std::int64_t k = 0; k < m; ++k)
          entry -= sums[feedthrough_sums + at + r * m + k] * weights[f_local + at + k * m + c];
      });
    }
  }

  // Calls add(place among those sums, factor) for each sum that the adjoint of this entry of the blocks is part of.
  template <class Add>
  void for_each_sum_of(std::int64_t at, Add&& add) const {
    const auto add_to = [&](std::int64_t sums, std::int64_t entry, int factor) {
      if (sums >= 0) add(static_cast<int>(sums + entry), factor);
    };
    const auto mirrored = [](std::int64_t entry, std::int64_t size) { return entry % size * size + entry / size; };
    if (const std::int64_t past = at - std::ssize(links) * block_size(); past >= 0) {
      // −F Fᵀ is symmetric, so an entry's adjoint counts for its mirror image too.
      const std::int64_t entry = past % (m * m);
      add_to(feedthrough_sums, past, -1);
      add_to(feedthrough_sums, past - entry + mirrored(entry, m), -1);
      return;
    }
    const kernels::Link& link = links[at / block_size()];
    const kernels::Link& back = links[link.back];
    const std::int64_t entry = at % block_size();
    if (entry >= q * q) return add_to(link.gain_gradient, entry - q * q, 1);
    // For i ≤ j, J_ij gets Ā_ij − Ā_jiᵀ, and −Rc_ij gets Ā_ij + Ā_jiᵀ.
    const int skew = std::max(link.skew_gradient, back.skew_gradient);
    const int symmetric = std::max(link.symmetric_gradient, back.symmetric_gradient);
    if (back.node <= link.node) {
      add_to(skew, entry, 1);
      add_to(symmetric, entry, 1);
    }
    if (back.node >= link.node) {
      add_to(skew, mirrored(entry, q), -1);
      add_to(symmetric, mirrored(entry, q), 1);
    }
  }

  // See Job::banded_own_blocks.
  bool own_blocks_are_banded(std::span<const Real> blocks) const {
    bool banded = q == 2 * m;
    for (const int l : own_link) {
      for_each_entry(q, [&](std::int64_t r, std::int64_t c) {
        banded = banded && (r % m == c % m || blocks[l * block_size() + r * q + c] == 0);
      });
    }
    return banded;
  }

 private:
  std::int64_t block_size() const { return q * (q + m); }

  std::array<std::int64_t, 4> links_of_pair(std::int64_t e) const {
    const kernels::Link& link = links[pair_link[e]];
    return {own_link[links[link.back].node], pair_link[e], link.back, own_link[link.node]};
  }

  Real row_product(const Real* d, std::int64_t r, std::int64_t c) const {
    return std::inner_product(d + r * q, d + (r + 1) * q, d + c * q, Real(0));
  }

  template <class F>
  static void for_each_entry(std::int64_t size, F&& f) {
    for (std::int64_t r = 0; r < size; ++r) {
      for (std::int64_t c = 0; c < size; ++c) f(r, c);
    }
  }

  std::span<const kernels::Link> links;
  std::int64_t q;
  std::int64_t m;
  std::vector<int> own_link;   // (i, i) for each node
  std::vector<int> pair_link;  // (i, j) for each pair
  // Offsets in the weights.
  std::int64_t j_local = 0, j_pairs = 0, rc_local = 0, rc_pairs = 0, k_local = 0, k_pairs = 0, f_local = -1;
  std::int64_t feedthrough_sums;
  int sensing_size;
  int sensing_sums;
  std::array<double, kernels::Gain::count> gains;
};

template <class Real>
LinkMap<Real>::LinkMap(const Problem& problem, const kernels::FlatModel<Real>& flat)
    : links(flat.model.links, flat.model.sizes.links),
      q(problem.controller.q),
      m(problem.m),
      feedthrough_sums(flat.model.world.feedthrough_gradient),
      sensing_size(problem.senses() ? flat.model.sensing.size() : 0),
      sensing_sums(flat.model.sensing.gradient),
      gains(problem.sensing.gains) {
  if (links.empty()) return;
  for (int i = 0; i < problem.node_count(); ++i) {
    for (int l = flat.model.first_link[i]; l < flat.model.first_link[i + 1]; ++l) {
      if (links[l].node == i) own_link.push_back(l);
      if (links[l].node > i) pair_link.push_back(l);
    }
  }
  const WeightLayout layout(problem);
  j_local = layout["J.local"].offset;
  j_pairs = layout["J.pairs"].offset;
  rc_local = layout["Rc.local"].offset;
  rc_pairs = layout["Rc.pairs"].offset;
  k_local = layout["K.local"].offset;
  k_pairs = layout["K.pairs"].offset;
  if (flat.model.world.has_feedthrough) f_local = layout["F.local"].offset;
}

}  // namespace phleet::host
