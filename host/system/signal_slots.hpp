// Lists that a signal's handler reads, and that so can have no lock. An empty slot holds 0.
#pragma once

#include <array>
#include <atomic>

namespace phleet::host {

// Puts `fresh` in the first slot that holds `old`, if there is one.
template <class T, std::size_t N>
void replace_in(std::array<std::atomic<T>, N>& slots, std::type_identity_t<T> old, std::type_identity_t<T> fresh) {
  for (std::atomic<T>& slot : slots) {
    T expected = old;
    if (slot.compare_exchange_strong(expected, fresh)) return;
  }
}

}  // namespace phleet::host
