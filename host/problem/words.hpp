// Lists of names. The words that a problem file has for an enumeration stand in its order.
#pragma once

#include <string>
#include <vector>

namespace phleet::host {

using Names = std::vector<std::string>;

template <class Enum>
const std::string& name_of(Enum value, const Names& names) {
  return names[static_cast<std::size_t>(value)];
}

}  // namespace phleet::host
