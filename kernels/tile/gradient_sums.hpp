// Adds what a tile's samples give to the gradient of weights that they share.
#pragma once

#include <algorithm>

#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class Team>
class GradientSums {
  using Lane = typename Team::Lane;
  using Real = RealOf<Lane>;

 public:
  // to[r, c] += the sum of entry(r, c) over the samples.
  template <class Rows, class Columns, class Entry>
  PHLEET_DEVICE static void add_gradient(Real* to, Rows rows, Columns columns, Entry&& entry) {
    // Short rows are summed four at a time, which halves the cost of each sum.
    int done = 0;
    const auto by_fours = [&](auto width) {
      PHLEET_ROLLED
      for (; done + 4 <= rows; done += 4) {
        add_gradient(to + std::ptrdiff_t{done} * width, Fixed<4>{}, width,
                     [&](int r, int c) { return entry(done + r, c); });
      }
    };
    if (columns == 2) by_fours(Fixed<2>{});
    if (columns == 4) by_fours(Fixed<4>{});
    PHLEET_ROLLED
    for (int r = done; r < rows; ++r)
      add_gradient(to + std::ptrdiff_t{r} * columns, columns, [&](int c) { return entry(r, c); });
  }
  template <int Rows, int Columns, class Entry>
  PHLEET_DEVICE static void add_gradient(Real* to, Fixed<Rows>, Fixed<Columns>, Entry&& entry) {
    add_gradient(to, Fixed<Rows * Columns>{}, [&](int i) { return entry(i / Columns, i % Columns); });
  }
  template <class Size, class Entry>
  PHLEET_DEVICE static void add_gradient(Real* to, Size size, Entry&& entry) {
    in_blocks(size, [&](int first, auto count) {
      // More terms than a team sums at once would only crowd the registers.
      constexpr int all = decltype(count)::value;
      constexpr int now = all < Team::lanes ? all : Team::lanes;
      Vec<Lane, now> terms;
      repeat(Fixed<now>{}, [&](int i) { terms[i] = entry(first + i); });
      Team::add_sums(to + first, terms);
      if constexpr (all > now)
        add_gradient(to + first + now, Fixed<all - now>{}, [&](int i) { return entry(first + now + i); });
    });
  }

  // The same for the entries of Σ term(k) over k < count, each an Outer or Outers. Only a CPU's fixed sizes take more
  // than one. The team must have synchronised since their vectors were written.
  template <class Rows, class Columns, class Count, class Term>
  PHLEET_DEVICE static void add_products(Real* to, Rows rows, Columns columns, Count count, Term&& term) {
    if constexpr (!Team::is_simd) {
      static_assert(Count::value == 1);
      const Outers<Lane> only = term(0);
      Team::add_outer_sums(to, rows, columns, only.first, only.sign, only.second);
    } else if constexpr (is_fixed<Rows>) {
      add_products_from<0, Rows::value, Columns::value>(to, count, term);
    } else {
      static_assert(Count::value == 1);
      add_product_of_any_size(to, rows, columns, term(0));
    }
  }

 private:
  template <int First, int Rows, int Columns, class Count, class Term>
  static void add_products_from(Real* to, Count count, Term&& term) {
    constexpr int now = std::min(Rows * Columns - First, std::max(Team::lanes, 8));
    Vec<Lane, now> sums{};
    repeat(count, [&](int k) {
      const auto product = term(k);
      repeat(Fixed<now>{},
             [&](int i) { sums[i] = product.added_to(sums[i], (First + i) / Columns, (First + i) % Columns); });
    });
    Team::add_sums(to + First, sums);
    if constexpr (First + now < Rows * Columns) add_products_from<First + now, Rows, Columns>(to, count, term);
  }

  // One copy serves every caller, which saves build time.
  template <class Product>
  PHLEET_OUTLINED static void add_product_of_any_size(Real* to, int rows, int columns, Product product) {
    add_gradient(to, rows, columns, [&](int r, int c) { return product.added_to(Lane{}, r, c); });
  }
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
