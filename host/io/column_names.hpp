// Finds the columns of a table by their headings.
#pragma once

#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace phleet::host {

class ColumnNames {
 public:
  // For each wanted column, its heading and then other spellings. One that two columns share stands for neither.
  explicit ColumnNames(const std::vector<std::vector<std::string>>& spellings);

  // The heading of the first wanted column; empty if there are none.
  std::string example() const { return names.empty() ? "" : names.front(); }
  // How many of these headings name a wanted column.
  std::size_t count_in(std::span<const std::string_view> headings) const;
  // The place of each wanted column among them. Throws InputError, with `place` first, unless each has one.
  std::vector<std::size_t> places_in(std::span<const std::string_view> headings, const std::string& place) const;

 private:
  int column_of(std::string_view heading) const;  // or −1

  std::vector<std::string> names;
  std::map<std::string, int, std::less<>> exact;
  std::map<std::string, int, std::less<>> loose;  // in any letter case, and with spaces, dots and underscores alike
};

}  // namespace phleet::host
