// a = clamp(u, −limit, limit)
#pragma once

#include "kernels/numerics/activation.hpp"
#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T, class Input>
PHLEET_DEVICE void limit_input(const T& t, int i, Input&& u) {
  repeat(t.shape.m, [&](int c) { u[c] = clamp(u[c], t.model.world.input_limits[i * t.shape.m + c]); });
}

// Turns the adjoint of a, in t.u_pull(i), into that of u.
template <class T, class Input>
PHLEET_DEVICE void pull_input_limit(const T& t, int i, const Input& applied) {
  using Lane = typename T::Lane;
  repeat(t.shape.m, [&](int c) {
    const Lane limit(t.model.world.input_limits[i * t.shape.m + c]);
    t.u_pull(i)[c] = if_less(abs(applied[c]), limit, t.u_pull(i)[c], Lane{});
  });
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
