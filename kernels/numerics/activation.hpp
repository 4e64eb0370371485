// The functions that layers and ridges are made of. In f32 they are rational functions and polynomials.
#pragma once

#include "kernels/numerics/scalar_lane.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class Lane>
PHLEET_DEVICE Lane clamp(Lane x, RealOf<Lane> limit) {
  return min(Lane(limit), max(Lane(-limit), x));  // in this order NaN passes
}

template <class Lane>
PHLEET_DEVICE Lane tanh(Lane s) {
  if constexpr (sizeof(RealOf<Lane>) == sizeof(float)) {
    // The minimax rational function of degree (9, 8) on [−9, 9]: relative error 2.2e-8. Printed C has it too,
    // so it says what is fused.
    const Lane x = clamp(s, 9.0F);
    const Lane y = x * x;
    const auto polynomial = [&](float c4, float c3, float c2, float c1) {
      return fused(fused(fused(fused(Lane(c4), y, Lane(c3)), y, Lane(c2)), y, Lane(c1)), y, Lane(1.0F));
    };
    const Lane above = polynomial(1.34198265e-8F, 2.06612658e-5F, 3.49899627e-3F, 0.133839804F);
    const Lane below = polynomial(7.80473123e-7F, 3.29103869e-4F, 2.58902071e-2F, 0.467173019F);
    return x * above / below;
  } else {
    const Lane e = expm1(2.0 * clamp(s, 20.0));
    return if_equal(s, s, e / (e + 2.0), s);  // expm1 may lose a NaN
  }
}

// log(1 + x) for 0 ≤ x ≤ 1.
template <class Lane>
PHLEET_DEVICE Lane log1p_of_fraction(Lane x) {
  if constexpr (sizeof(RealOf<Lane>) == sizeof(float)) {
    // The minimax polynomial of degree 10: relative error 5.2e-9. Its two halves do not wait for each other.
    const Lane high =
        (((-3.31846765e-3F * x + 2.02045643e-2F) * x - 5.76644081e-2F) * x + 0.106805521F) * x - 0.153553945F;
    const Lane low = (((0.196954F * x - 0.249585873F) * x + 0.333305113F) * x - 0.499999328F) * x + 1.0F;
    const Lane y = x * x;
    return (y * y * y) * high + x * low;
  } else {
    return log1p(x);
  }
}

// cosh s = exp|s| / (1 + |tanh s|), which cannot overflow.
template <class Lane>
PHLEET_DEVICE Lane logcosh(Lane s) {
  return abs(s) - log1p_of_fraction(abs(tanh(s)));
}

// log(1 + eˢ), where 1 + exp(−|s|) = 2 / (1 + tanh|s / 2|). Rounding cannot make it negative.
template <class Lane>
PHLEET_DEVICE Lane softplus(Lane s) {
  using Real = RealOf<Lane>;
  const Lane zero(Real(0));
  return max(zero, s) + max(zero, Real(0.693147180559945309) - log1p_of_fraction(abs(tanh(Lane(Real(0.5) * s)))));
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
