// Values as C99 spells them.
#pragma once

#include <fmt/format.h>

#include <span>
#include <string>

namespace phleet::host {

// Only letters and digits stay as they are, so no name can end a string or a comment, or be a trigraph.
inline std::string c_string(std::string_view text) {
  constexpr std::size_t longest = 4000;  // C99 promises 4095
  std::string literal = "\"";
  for (const unsigned char c : text.substr(0, longest)) {
    literal += std::isalnum(c) != 0 || c == '_' || c == ' ' || c == '-' ? std::string(1, static_cast<char>(c))
                                                                        : fmt::format("\\{:03o}", c);
  }
  return literal + '"';
}

inline std::string c_number(int value) { return std::to_string(value); }

template <std::floating_point Real>
std::string c_number(Real value) {
  const std::string digits = fmt::format("{}", value);
  return digits.find_first_of(".e") == std::string::npos ? digits + ".0" : digits;
}

// A compound literal, which at file scope is a constant array. C has no empty one, so that is null.
template <class Values>
std::string c_array(std::string_view type, const Values& values) {
  constexpr std::size_t per_line = 8;
  if (std::empty(values)) return "0";
  std::string text = fmt::format("(const {}[]){{", type);
  std::size_t count = 0;
  for (const auto& value : values) {
    if (count > 0) text += count % per_line == 0 ? ",\n      " : ", ";
    ++count;
    if constexpr (std::is_arithmetic_v<std::remove_cvref_t<decltype(value)>>) {
      text += c_number(value);
    } else {
      text += value;
    }
  }
  return text + '}';
}

}  // namespace phleet::host
