// What the parts of flatten() share.
#pragma once

#include <cstdint>
#include <vector>

namespace phleet::host {

template <class List>
int count_of(const List& list) {
  return static_cast<int>(list.size());
}

// Returns where they begin.
template <class Real>
std::int64_t append(std::vector<Real>& to, const std::vector<double>& values) {
  const std::int64_t offset = std::ssize(to);
  for (const double value : values) to.push_back(static_cast<Real>(value));
  return offset;
}

}  // namespace phleet::host
