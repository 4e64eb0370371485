// Chooses among the kinds of node that a shape allows. Each has these, where a bar marks an adjoint:
//   publish(frame)                       its output y, for the neighbours
//   rate(frame, u, ẋ)
//   pull_input(frame, u, adjoint of ẋ, effort)
//   pull_state(frame, ȳ, ē, scratch)
// In a rough shape they also read t.conditions(i), and add to t.condition_pulls(i); see world/conditions.hpp.
#pragma once

#include "kernels/model/plant/expression_node.hpp"
#include "kernels/model/plant/matrix_node.hpp"
#include "kernels/model/plant/point_mass.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <template <class> class First, template <class> class... Rest, class T, class F>
PHLEET_DEVICE void with_plant(OneOf<First, Rest...>, const T& t, int i, F&& f) {
  if constexpr (sizeof...(Rest) > 0) {
    if (!First<T>::is_kind_of(t, i)) {
      with_plant(OneOf<Rest...>{}, t, i, f);
      return;
    }
  }
  if constexpr (std::is_same_v<First<T>, PointMass<T>>) {
    t.sized([&](const auto& s) { f(PointMass(s, i)); });
  } else {
    f(First<T>(t, i));
  }
}

// Calls f(node i of the plant).
template <class T, class F>
PHLEET_DEVICE void with_plant(const T& t, int i, F&& f) {
  with_plant(typename T::Shape::Plant{}, t, i, f);
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
