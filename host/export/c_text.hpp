// Values as C99 and C++ spell them.
#pragma once

#include <fmt/format.h>

#include <phleet/options.hpp>
#include <span>
#include <string>
#include <utility>

#include "host/io/text.hpp"
#include "host/problem/problem.hpp"

namespace phleet::host {

// Only letters and digits stay as they are, so no name can end a string or a comment, or be a trigraph.
inline std::string c_string(std::string_view text) {
  constexpr std::size_t longest = 4000;  // C99 promises 4095
  std::string literal = "\"";
  for (const unsigned char c : text.substr(0, longest)) {
    literal += is_letter_or_digit(static_cast<char>(c)) || c == '_' || c == ' ' || c == '-'
                   ? std::string(1, static_cast<char>(c))
                   : fmt::format("\\{:03o}", c);
  }
  // An export's prefix must not reach into a name.
  replace_all(literal, "phleet_", "phleet\\137");
  replace_all(literal, "PHLEET_", "PHLEET\\137");
  return literal + '"';
}

inline std::string c_number(int value) { return std::to_string(value); }

template <std::floating_point Real>
std::string c_number(Real value) {
  if (!std::isfinite(value)) return std::isnan(value) ? "NAN" : value > 0 ? "HUGE_VAL" : "-HUGE_VAL";
  const std::string digits = fmt::format("{}", value);
  return digits.find_first_of(".e") == std::string::npos ? digits + ".0" : digits;
}

inline const char* c_kind(const Layer& layer) {
  constexpr std::array kinds{"LOGCOSH", "TANH", "SOFTPLUS", "SQUARE", "LINEAR"};
  return layer.hamiltonian ? "HAMILTONIAN" : kinds.at(static_cast<std::size_t>(layer.activation));
}

// The arrays of one source file. C++ has no compound literals, so each has a name.
class CArrays {
 public:
  // Returns the name. C has no empty array, so that is null.
  template <class Values>
  std::string add(std::string_view type, std::string_view stem, const Values& values) {
    constexpr std::size_t per_line = 8;
    if (std::empty(values)) return "0";
    std::string name = fmt::format("{}_{}", stem, count++);
    definitions += fmt::format("static const {} {}[] = {{", type, name);
    std::size_t written = 0;
    for (const auto& value : values) {
      if (written > 0) definitions += written % per_line == 0 ? ",\n  " : ", ";
      ++written;
      if constexpr (std::is_arithmetic_v<std::remove_cvref_t<decltype(value)>>) {
        definitions += c_number(value);
      } else {
        definitions += value;
      }
    }
    definitions += "};\n";
    return name;
  }

  std::string add_reals(std::string_view stem, std::span<const double> values, Precision precision) {
    return precision == Precision::f64 ? add("phleet_real", stem, values)
                                       : add("phleet_real", stem, std::vector<float>(values.begin(), values.end()));
  }

  // Hands out the definitions so far. Later names differ from theirs.
  std::string take() { return std::exchange(definitions, {}); }
  const std::string& text() const { return definitions; }

 private:
  std::string definitions;
  std::int64_t count = 0;
};

}  // namespace phleet::host
