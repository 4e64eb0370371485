// A lane on the CPU: one SIMD vector of the instruction set that this file is compiled for.
// Arithmetic is the compiler's; masks, shuffles and elementary functions are Highway's.
#pragma once

#include <hwy/highway.h>
// The math header needs highway.h before it.
#include <hwy/contrib/math/math-inl.h>

#include "kernels/numerics/algebra.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

namespace hn = hwy::HWY_NAMESPACE;

template <class T>
struct Simd {
  using Real = T;
#ifdef PHLEET_NARROW
  using Tag = hn::Full128<T>;
#else
  using Tag = hn::ScalableTag<T>;
#endif
  // Highway has no vectors for plain SSE2. There, it goes through a lane's values one by one.
  static constexpr int native = static_cast<int>(hn::MaxLanes(Tag{}));
  static constexpr int size = native * sizeof(T) >= 16 ? native : static_cast<int>(16 / sizeof(T));
  using Raw __attribute__((vector_size(size * sizeof(T)))) = T;

  // Whether it can multiply and add with one rounding.
  static constexpr bool fuses = HWY_NATIVE_FMA != 0 && native == size;

  Raw raw;

  Simd() = default;
  explicit Simd(T value) : raw(value - Raw{}) {}
  static Simd from(Raw values) {
    Simd lane;
    lane.raw = values;
    return lane;
  }

  auto part(int first = 0) const { return hn::LoadU(Tag{}, reinterpret_cast<const T*>(&raw) + first); }

  template <class F>
  Simd mapped(F f) const {
    Simd result;
    for (int i = 0; i < size; i += native) hn::StoreU(f(Tag{}, part(i)), Tag{}, reinterpret_cast<T*>(&result.raw) + i);
    return result;
  }

  friend Simd operator-(Simd a) { return from(-a.raw); }
  friend Simd operator+(Simd a, Simd b) { return from(a.raw + b.raw); }
  friend Simd operator-(Simd a, Simd b) { return from(a.raw - b.raw); }
  friend Simd operator*(Simd a, Simd b) { return from(a.raw * b.raw); }
  friend Simd operator/(Simd a, Simd b) { return from(a.raw / b.raw); }
  friend Simd operator+(Simd a, T b) { return from(a.raw + b); }
  friend Simd operator-(Simd a, T b) { return from(a.raw - b); }
  friend Simd operator*(Simd a, T b) { return from(a.raw * b); }
  friend Simd operator+(T a, Simd b) { return from(a + b.raw); }
  friend Simd operator-(T a, Simd b) { return from(a - b.raw); }
  friend Simd operator*(T a, Simd b) { return from(a * b.raw); }
  friend Simd operator/(T a, Simd b) { return from(a / b.raw); }
  void operator+=(Simd b) { raw += b.raw; }
  void operator-=(Simd b) { raw -= b.raw; }

  friend Simd if_less(Simd a, Simd b, Simd then, Simd otherwise) {
    return from(a.raw < b.raw ? then.raw : otherwise.raw);
  }
  friend Simd if_equal(Simd a, Simd b, Simd then, Simd otherwise) {
    return from(a.raw == b.raw ? then.raw : otherwise.raw);
  }
  friend bool any_less(Simd a, Simd b) {
    for (int i = 0; i < size; i += native) {
      if (!hn::AllFalse(Tag{}, hn::Lt(a.part(i), b.part(i)))) return true;
    }
    return false;
  }

  friend Simd fused(Simd a, Simd b, Simd c) {
    if constexpr (fuses) {
      return a.mapped([&](auto, auto x) { return hn::MulAdd(x, b.part(), c.part()); });
    } else {
      volatile const Raw product = a.raw * b.raw;  // which the compiler then cannot fuse
      return from(product) + c;
    }
  }

  // x86's own instructions treat NaN as scalar_lane.hpp says; others need the comparison.
  static constexpr bool has_x86_extremes = HWY_ARCH_X86 && native == size;
  friend Simd min(Simd a, Simd b) {
    if constexpr (has_x86_extremes) return a.mapped([&](auto, auto x) { return hn::Min(x, b.part()); });
    return if_less(a, b, a, b);
  }
  friend Simd max(Simd a, Simd b) {
    if constexpr (has_x86_extremes) return a.mapped([&](auto, auto x) { return hn::Max(x, b.part()); });
    return if_less(b, a, a, b);
  }

  friend Simd abs(Simd a) {
    return a.mapped([](auto, auto x) { return hn::Abs(x); });
  }
  friend Simd floor(Simd a) {
    return a.mapped([](auto, auto x) { return hn::Floor(x); });
  }
  friend Simd sqrt(Simd a) {
    return a.mapped([](auto, auto x) { return hn::Sqrt(x); });
  }
  // Valid up to 104 only, and not for NaN: callers clamp.
  friend Simd exp(Simd a) {
    return a.mapped([](auto d, auto x) { return hn::Exp(d, x); });
  }
  friend Simd expm1(Simd a) {
    return a.mapped([](auto d, auto x) { return hn::Expm1(d, x); });
  }
  friend Simd log(Simd a) {
    return a.mapped([](auto d, auto x) { return hn::Log(d, x); });
  }
  friend Simd log1p(Simd a) {
    return a.mapped([](auto d, auto x) { return hn::Log1p(d, x); });
  }
  friend Simd sin(Simd a) {
    return a.mapped([](auto d, auto x) { return hn::Sin(d, x); });
  }
  friend Simd cos(Simd a) {
    return a.mapped([](auto d, auto x) { return hn::Cos(d, x); });
  }
  friend Simd atan(Simd a) {
    return a.mapped([](auto d, auto x) { return hn::Atan(d, x); });
  }
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
