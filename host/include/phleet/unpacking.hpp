// Structs gain members from release to release, but `auto [a, b] = x` must keep compiling. So one that has gained some
// lists in `phleet_unpacked` those that a structured binding gives.
#pragma once

#include <cstddef>
#include <tuple>
#include <type_traits>
#include <utility>

namespace phleet {

template <class Struct>
concept Unpacked = std::is_same_v<Struct, std::remove_cv_t<Struct>> && requires { Struct::phleet_unpacked; };

template <std::size_t Place, class Struct>
  requires Unpacked<std::remove_cvref_t<Struct>>
constexpr auto&& get(Struct&& whole) {
  return std::forward<Struct>(whole).*std::get<Place>(std::remove_cvref_t<Struct>::phleet_unpacked);
}

}  // namespace phleet

// NOLINTBEGIN(bugprone-std-namespace-modification): the concept admits only our own structs
template <phleet::Unpacked Struct>
struct std::tuple_size<Struct> : std::tuple_size<decltype(Struct::phleet_unpacked)> {};

template <std::size_t Place, phleet::Unpacked Struct>
struct std::tuple_element<Place, Struct> {
  using type = std::remove_reference_t<decltype(phleet::get<Place>(std::declval<Struct&>()))>;
};
// NOLINTEND(bugprone-std-namespace-modification)
