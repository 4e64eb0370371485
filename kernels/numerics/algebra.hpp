// Small vectors and matrices of lanes, whose sizes are either Fixed<N> or a run-time int.
// Code written with them compiles to straight register arithmetic for the first, and to
// register-blocked loops for the second.
#pragma once

#include <cstddef>
#include <type_traits>

#include "kernels/numerics/scalar_lane.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <int N>
struct Fixed {
  static constexpr int value = N;
  PHLEET_DEVICE constexpr operator int() const { return N; }
};
template <int A, int B>
PHLEET_DEVICE constexpr Fixed<A + B> operator+(Fixed<A>, Fixed<B>) {
  return {};
}
template <int A, int B>
PHLEET_DEVICE constexpr Fixed<A * B> operator*(Fixed<A>, Fixed<B>) {
  return {};
}

template <class Size>
constexpr bool is_fixed = !std::is_integral_v<Size>;

template <int N, class F>
PHLEET_DEVICE void repeat(Fixed<N>, F&& f) {
  PHLEET_UNROLL
  for (int i = 0; i < N; ++i) f(i);
}
template <class F>
PHLEET_DEVICE void repeat(int count, F&& f) {
  PHLEET_ROLLED
  for (int i = 0; i < count; ++i) f(i);
}

// Covers 0 .. count − 1 with calls f(first, Fixed<size>).
template <int N, class F>
PHLEET_DEVICE void in_blocks(Fixed<N> count, F&& f) {
  f(0, count);
}
template <class F>
PHLEET_DEVICE void in_blocks(int count, F&& f) {
  int first = 0;
  PHLEET_ROLLED
  for (; first + 4 <= count; first += 4) f(first, Fixed<4>{});
  if ((count & 2) != 0) f(first, Fixed<2>{});
  if ((count & 1) != 0) f(count - 1, Fixed<1>{});
}

// A vector in memory.
template <class Lane>
struct Cells {
  Lane* first;
  PHLEET_DEVICE Lane& operator[](std::ptrdiff_t i) const { return first[i * LaneTraits<Lane>::pitch]; }
  PHLEET_DEVICE Cells operator+(std::ptrdiff_t i) const { return {first + i * LaneTraits<Lane>::pitch}; }
};

// left rightᵀ
template <class Lane>
struct Outer {
  Cells<Lane> left;
  Cells<Lane> right;
  Lane added_to(Lane sum, int r, int c) const { return sum + left[r] * right[c]; }
};

// first + sign · second
template <class Lane>
struct Outers {
  Outer<Lane> first;
  RealOf<Lane> sign;
  Outer<Lane> second;
  Lane added_to(Lane sum, int r, int c) const {
    const Lane product = second.left[r] * second.right[c];
    return sign > 0 ? first.added_to(sum, r, c) + product : first.added_to(sum, r, c) - product;
  }
};

// A vector in registers.
template <class Lane, int N>
struct Vec {
  Lane entries[N];
  PHLEET_DEVICE Lane& operator[](std::ptrdiff_t i) { return entries[i]; }
  PHLEET_DEVICE const Lane& operator[](std::ptrdiff_t i) const { return entries[i]; }
  PHLEET_DEVICE Lane* operator+(int i) { return entries + i; }
  PHLEET_DEVICE const Lane* operator+(int i) const { return entries + i; }
};

// A vector in a GPU's registers if its size is fixed, and else where it is. A warp issues in order, so
// code that reads and uses entries in turn would wait for memory each time. A CPU looks ahead by itself.
template <std::floating_point Lane, int N>
PHLEET_DEVICE Vec<Lane, N> held(Cells<Lane> cells, Fixed<N> size) {
  Vec<Lane, N> values;
  repeat(size, [&](int i) { values[i] = cells[i]; });
  repeat(size, [&](int i) { pin_load(values[i]); });
  return values;
}
template <class Vector, class Size>
PHLEET_DEVICE const Vector& held(const Vector& vector, Size) {
  return vector;  // NOLINT(bugprone-return-const-ref-from-parameter): callers copy it, or use it at once
}

// Hands out temporary vectors. Pass it by value: what a callee takes is free again on return.
template <class Lane>
struct Scratch {
  Cells<Lane> free;

  template <int N>
  PHLEET_DEVICE Vec<Lane, N> take(Fixed<N>) {
    return {};
  }
  PHLEET_DEVICE Cells<Lane> take(int count) {
    const Cells<Lane> taken = free;
    free = free + count;
    return taken;
  }
};

// Weights, which all samples share. The entries are a pointer, or a Vec that was loaded from one.
template <class Entries, class Columns, class RowStride, class ColumnStride>
struct Matrix {
  Entries entries;
  Columns columns;
  RowStride row_stride;
  ColumnStride column_stride;
  PHLEET_DEVICE auto operator()(std::ptrdiff_t r, std::ptrdiff_t c) const {
    return entries[r * int{row_stride} + c * int{column_stride}];
  }
};

// Both take a row-major array and its number of columns; `transposed` needs its rows as well.
template <class Entries, class Columns>
PHLEET_DEVICE auto matrix(Entries entries, Columns columns) {
  return Matrix<Entries, Columns, Columns, Fixed<1>>{entries, columns, columns, {}};
}
template <class Entries, class Rows, class Columns>
PHLEET_DEVICE auto transposed(Entries entries, Rows rows, Columns columns) {
  return Matrix<Entries, Rows, Fixed<1>, Columns>{entries, rows, {}, columns};
}

// Hides that these weights were read before. The compiler would else hold each one's broadcast in
// a register, and spill it, where reading it again is free.
template <class Entries>
PHLEET_DEVICE Entries read_again(Entries weights) {
#ifndef __CUDA_ARCH__
  if constexpr (std::is_pointer_v<Entries>) asm("" : "+r"(weights));
#endif
  return weights;
}

// The terms of a sum. They refer to their vector, so use them within one expression.
template <class Weights, class Vector>
struct Product {
  Weights a;
  const Vector& x;
};
template <class Entries, class C, class R, class S, class Vector>
PHLEET_DEVICE auto operator*(Matrix<Entries, C, R, S> a, const Vector& x) {
  return Product<Matrix<Entries, C, R, S>, Vector>{a, x};
}

template <class Factor, class Vector>
struct Scaled {
  Factor factor;
  const Vector& x;
  PHLEET_DEVICE auto operator[](int i) const { return factor * x[i]; }
};
template <class Factor, class Vector>
PHLEET_DEVICE Scaled<Factor, Vector> scaled(Factor factor, const Vector& x) {
  return {factor, x};
}

// N consecutive rows of a sum of vectors, in registers.
template <class Number, int N>
struct Sum {
  int first;
  Vec<Number, N> rows{};

  template <class Vector>
  PHLEET_DEVICE void start_from(const Vector& x) {
    repeat(Fixed<N>{}, [&](int r) { rows[r] = Number(x[first + r]); });
  }
  template <class Vector>
  PHLEET_DEVICE void operator+=(const Vector& x) {
    repeat(Fixed<N>{}, [&](int r) { rows[r] += Number(x[first + r]); });
  }
  template <class Factor, class Lane>
  PHLEET_DEVICE void operator+=(const Scaled<Factor, Cells<Lane>>& s) {
    const auto x = held(s.x + first, Fixed<N>{});
    repeat(Fixed<N>{}, [&](int r) { rows[r] += Number(s.factor * x[r]); });
  }
  template <class Weights, class Vector>
  PHLEET_DEVICE void operator+=(const Product<Weights, Vector>& p) {
    repeat(p.a.columns, [&](int c) {
      const Number x = p.x[c];
      repeat(Fixed<N>{}, [&](int r) { rows[r] += p.a(first + r, c) * x; });
    });
  }
  template <class Weights, class Vector>
  PHLEET_DEVICE void operator-=(const Product<Weights, Vector>& p) {
    repeat(p.a.columns, [&](int c) {
      const Number x = p.x[c];
      repeat(Fixed<N>{}, [&](int r) { rows[r] -= p.a(first + r, c) * x; });
    });
  }
};

// Calls use(i, s_i) for the sum s that `terms` builds from zero.
template <class Number, class Size, class Terms, class Use>
PHLEET_DEVICE void with_sum(Size size, Terms&& terms, Use&& use) {
  in_blocks(size, [&](int first, auto count) {
    Sum<Number, decltype(count)::value> sum{first};
    terms(sum);
    repeat(count, [&](int r) { use(first + r, sum.rows[r]); });
  });
}

// out = the sum that `terms` builds from zero.
template <class Number, class Out, class Size, class Terms>
PHLEET_DEVICE void assign(Out&& out, Size size, Terms&& terms) {
  with_sum<Number>(size, terms, [&](int i, const Number& value) { out[i] = value; });
}

// Takes terms, and computes nothing.
struct NoSum {
  template <class Term>
  PHLEET_DEVICE void operator+=(const Term&) {}
  template <class Term>
  PHLEET_DEVICE void operator-=(const Term&) {}
};

// Two sums whose terms read the same vectors: in one pass if both fit in registers, else in turn.
template <class Number, class A, int N, class B, int M, class Terms>
PHLEET_DEVICE void assign_both(A&& a, Fixed<N> a_size, B&& b, Fixed<M> b_size, Terms&& terms) {
  assign<Number>(a, a_size,
                 [&](auto& first) { assign<Number>(b, b_size, [&](auto& second) { terms(first, second); }); });
}
template <class Number, class A, class B, class Terms>
PHLEET_DEVICE void assign_both(A&& a, int a_size, B&& b, int b_size, Terms&& terms) {
  NoSum none;
  assign<Number>(a, a_size, [&](auto& first) { terms(first, none); });
  assign<Number>(b, b_size, [&](auto& second) { terms(none, second); });
}

template <class Out, class Size, class In>
PHLEET_DEVICE void copy(Out&& out, Size size, const In& in) {
  const auto& values = held(in, size);
  repeat(size, [&](int i) { out[i] = values[i]; });
}

template <class Lane, class Size, class A, class B>
PHLEET_DEVICE Lane dot(Size size, const A& a, const B& b) {
  Lane sum{};
  repeat(size, [&](int i) { sum += a[i] * b[i]; });
  return sum;
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
