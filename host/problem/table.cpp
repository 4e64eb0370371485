#include "host/problem/table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <phleet/errors.hpp>

#include "host/io/text.hpp"

namespace phleet::host {
namespace {

const char* kind_of(const toml::node& node) {
  if (node.is_table()) return "a table";
  if (node.is_array()) return "a list";
  if (node.is_string()) return "text";
  if (node.is_boolean()) return "true or false";
  return node.is_number() ? "a number" : "a date";
}

bool has_sign(double value, Sign sign) {
  return sign == Sign::any || value > 0 || (sign != Sign::positive && value == 0);
}

double largest_with(Sign sign) { return sign == Sign::weight ? limits::cost_weight : limits::magnitude; }

bool holds_text(const toml::node& node) {
  return node.is_string() || (node.is_array() && std::ranges::any_of(*node.as_array(), holds_text));
}

std::optional<double> number_in(const toml::node& node) {
  if (const auto* whole = node.as_integer()) return static_cast<double>(whole->get());
  return node.value_exact<double>();
}

}  // namespace

Value::Value(const Document& source) : document(&source), node(&source.tree().root), nearest(node) {}

std::string Value::message(const std::string& what) const {
  std::string place = document->origin();
  if (nearest != &document->tree().root && place != generated_origin) {
    // What an override put there has no place in the file.
    place += nearest->source().path ? fmt::format(":{}", nearest->source().begin.line) : " (--set)";
  }
  return fmt::format("{}: {}: {}", place, path, what);
}

void Value::fail(const std::string& what) const { throw InputError(message(what)); }

void Value::fail_type(const char* kind) const { fail(fmt::format("is {}, but must be {}", kind_of(*node), kind)); }

const toml::node& Value::required(const char* kind) const {
  if (node == nullptr) fail(fmt::format("is required and missing. Add it, as {}", kind));
  return *node;
}

Value Value::child(const toml::node* found, std::string name) const {
  Value value = *this;
  value.node = found;
  value.nearest = found != nullptr ? found : nearest;
  value.path = std::move(name);
  return value;
}

Value Value::operator[](std::string_view name) const {
  if (node != nullptr && !node->is_table()) fail_type("a table");
  return child(node != nullptr ? node->as_table()->get(name) : nullptr,
               path.empty() ? std::string(name) : path + '.' + std::string(name));
}

Names Value::keys() const {
  Names names;
  if (node == nullptr) return names;
  if (!node->is_table()) fail_type("a table");
  for (const auto& [name, value] : *node->as_table()) names.emplace_back(name.str());
  return names;
}

Value Value::with_keys(const Names& known) const {
  for (const std::string& name : keys()) {
    if (std::ranges::find(known, name) == known.end()) (*this)[name].fail("unknown key." + suggest(name, known));
  }
  return *this;
}

std::size_t Value::size() const {
  if (node == nullptr) return 0;
  if (!node->is_array()) fail_type("a list in [brackets]");
  return node->as_array()->size();
}

Value Value::at(std::size_t index) const {
  return child(node->as_array()->get(index), fmt::format("{}[{}]", path, index));
}

double Value::real(Sign sign, std::optional<double> otherwise) const {
  if (node == nullptr && otherwise) return *otherwise;
  const std::optional<double> value = number_in(required("a number"));
  if (!value) fail_type("a number");
  if (!(std::abs(*value) <= largest_with(sign)))
    fail(fmt::format("is {}, but must be finite and within ±{}", *value, largest_with(sign)));
  if (!has_sign(*value, sign))
    fail(fmt::format("is {}, but must be {}", *value, sign == Sign::positive ? "greater than 0" : "0 or more"));
  if (sign == Sign::positive && *value < 1 / limits::magnitude)
    fail(fmt::format("is {}, but must be at least {}", *value, 1e-30));
  return *value;
}

double Value::real_or_infinite() const {
  const std::optional<double> value = node != nullptr ? number_in(*node) : std::nullopt;
  return value && std::isinf(*value) ? *value : real();
}

double Value::share(Sign sign, std::optional<double> otherwise) const {
  const double value = real(sign, otherwise);
  if (value > 1) fail(fmt::format("is {}, but must be at most 1", value));
  return value;
}

std::int64_t Value::whole(std::int64_t least, std::int64_t most, std::optional<std::int64_t> otherwise) const {
  if (node == nullptr && otherwise) return *otherwise;
  const std::optional<double> number = number_in(required("a whole number"));
  if (!number) fail_type("a whole number");
  std::optional<std::int64_t> value = node->value_exact<std::int64_t>();
  if (!value && std::abs(*number) < 0x1p53 && *number == std::trunc(*number))
    value = static_cast<std::int64_t>(*number);
  if (!value || *value < least || *value > most)
    fail(fmt::format("is {}, but must be a whole number from {} to {}", *number, least, most));
  return *value;
}

std::string Value::text() const {
  if (!required("text in quotes").is_string()) fail_type("text in quotes");
  return node->as_string()->get();
}

bool Value::flag(bool otherwise) const {
  if (node != nullptr && !node->is_boolean()) fail_type("true or false");
  return node != nullptr ? node->as_boolean()->get() : otherwise;
}

bool Value::has_text() const { return node != nullptr && holds_text(*node); }

int Value::choice(const Names& names, std::optional<int> otherwise) const {
  if (node == nullptr && otherwise) return *otherwise;
  const std::string word = text();
  const auto found = std::ranges::find(names, lower_case(trimmed(word)), lower_case);
  if (found == names.end()) fail(fmt::format("'{}' is not one of the choices.{}", word, suggest(word, names)));
  return static_cast<int>(found - names.begin());
}

std::vector<double> Value::reals(int length, const std::string& why, Sign sign, std::optional<double> otherwise) const {
  std::vector<double> values(length, otherwise.value_or(0));
  if (node == nullptr && otherwise) return values;
  required("a list of numbers");
  if (size() != values.size()) fail(fmt::format("has {} numbers, but needs {}, as {}", size(), length, why));
  for (std::size_t i = 0; i < values.size(); ++i) {
    // at() spells out a key, which is too slow for the millions of numbers that are fine.
    const std::optional<double> value = number_in(*node->as_array()->get(i));
    values[i] = value && std::abs(*value) <= limits::magnitude && has_sign(*value, sign) ? *value : at(i).real(sign);
  }
  return values;
}

std::vector<double> Value::sizes(int length, const std::string& why, Sign sign, bool or_infinite) const {
  const auto size_in = [&](const Value& entry) {
    return or_infinite && entry && number_in(*entry.node) == INFINITY ? INFINITY : entry.real(sign);
  };
  std::vector<double> values(length);
  if (!required("a number or a list").is_array()) {
    std::ranges::fill(values, size_in(*this));
    return values;
  }
  if (size() != values.size()) fail(fmt::format("has {} numbers, but needs one or {}, as {}", size(), length, why));
  for (std::size_t i = 0; i < values.size(); ++i) values[i] = size_in(at(i));
  return values;
}

Matrix Value::matrix(int rows, int columns, const std::string& why) const {
  Matrix result(rows, columns);
  if (node == nullptr) return result;
  if (size() != static_cast<std::size_t>(rows)) {
    fail(fmt::format("has {} rows, but must be {}×{}, as {}. Write it as a list of rows", size(), rows, columns, why));
  }
  for (int r = 0; r < rows; ++r) std::ranges::copy(at(r).reals(columns, why), &result(r, 0));
  return result;
}

}  // namespace phleet::host
