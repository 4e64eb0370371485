#include "host/io/column_names.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <phleet/errors.hpp>

#include "host/io/text.hpp"

namespace phleet::host {

namespace {

std::string loosely(std::string_view heading) {
  std::string plain = lower_case(heading);
  std::ranges::replace_if(plain, [](char c) { return c == ' ' || c == '.'; }, '_');
  return plain;
}

}  // namespace

ColumnNames::ColumnNames(const std::vector<std::vector<std::string>>& spellings) {
  for (int c = 0; c < std::ssize(spellings); ++c) {
    names.push_back(spellings[c].front());
    for (const std::string& name : spellings[c]) {
      for (int* column :
           {&exact.try_emplace(name, c).first->second, &loose.try_emplace(loosely(name), c).first->second})
        *column = *column == c ? c : -1;
    }
  }
  for (int c = 0; c < std::ssize(names); ++c) exact[names[c]] = c;
}

int ColumnNames::column_of(std::string_view heading) const {
  if (const auto found = exact.find(heading); found != exact.end()) return found->second;
  if (const auto found = loose.find(loosely(heading)); found != loose.end()) return found->second;
  const std::size_t unit = heading.find_last_of("[(");  // as in "speed [m/s]"
  const bool has_unit = unit != std::string_view::npos && (heading.ends_with(']') || heading.ends_with(')'));
  if (!has_unit) return -1;
  const auto found = loose.find(loosely(trimmed(heading.substr(0, unit))));
  return found != loose.end() ? found->second : -1;
}

std::size_t ColumnNames::count_in(std::span<const std::string_view> headings) const {
  return std::ranges::count_if(headings, [&](std::string_view heading) { return column_of(heading) >= 0; });
}

std::vector<std::size_t> ColumnNames::places_in(std::span<const std::string_view> headings,
                                                const std::string& place) const {
  std::vector<std::size_t> places(names.size(), headings.size());
  std::vector<std::string> others;
  for (std::size_t h = 0; h < headings.size(); ++h) {
    const int column = column_of(headings[h]);
    if (column < 0) {
      others.emplace_back(headings[h].substr(0, 80));
      continue;
    }
    if (places[column] < h) {
      throw InputError(fmt::format("{}: columns {} and {} are both '{}'. Remove one", place, places[column] + 1, h + 1,
                                   names[column]));
    }
    places[column] = h;
  }
  const auto missing = std::ranges::find(places, headings.size());
  if (missing == places.end()) return places;
  const std::string& name = names[missing - places.begin()];
  const std::string* meant = meant_by(name, others);
  throw InputError(fmt::format("{}: the header names states, but no column is '{}'. {}", place, name,
                               meant == nullptr ? "Add it" : fmt::format("Add it, or rename '{}'", *meant)));
}

}  // namespace phleet::host
