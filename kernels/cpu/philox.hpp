// Philox4x32-10 for all samples of a tile at once. A compiler's own vectors spend most of their time on shuffles.
#pragma once

#include "kernels/cpu/lane.hpp"
#include "kernels/world/random.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// Replaces each sample's counter by its random words.
template <int Samples>
void philox_of_all(std::uint32_t (&words)[4][Samples], philox4x32_key_t key) {
  using Narrow = hn::CappedTag<std::uint32_t, Samples>;
  if constexpr (hn::MaxLanes(Narrow{}) != Samples) {
    for (int s = 0; s < Samples; ++s) {
      const philox4x32_ctr_t counter{{words[0][s], words[1][s], words[2][s], words[3][s]}};
      const philox4x32_ctr_t bits = philox4x32(counter, key);
      for (int k = 0; k < 4; ++k) words[k][s] = bits.v[k];
    }
  } else {
    // Only the even entries of a vector are multiplied. So the odd samples move there, in vectors of their own.
    const Narrow narrow;
    const auto as_narrow = [&](auto wide) { return hn::BitCast(narrow, wide); };
    const auto as_wide = [](auto x) { return hn::BitCast(hn::Repartition<std::uint64_t, Narrow>{}, x); };
    const auto odd_entries = [&](auto x) { return as_narrow(hn::ShiftRight<32>(as_wide(x))); };
    hn::Vec<Narrow> halves[2][4];
    repeat(Fixed<4>{}, [&](int k) { halves[1][k] = odd_entries(halves[0][k] = hn::LoadU(narrow, words[k])); });
    repeat(Fixed<philox4x32_rounds>{}, [&](int) {
      repeat(Fixed<2>{}, [&](int half) {
        auto& x = halves[half];
        const auto first = as_narrow(hn::MulEven(x[0], hn::Set(narrow, PHILOX_M4x32_0)));
        const auto second = as_narrow(hn::MulEven(x[2], hn::Set(narrow, PHILOX_M4x32_1)));
        x[0] = hn::Xor(hn::Xor(x[1], hn::Set(narrow, key.v[0])), odd_entries(second));
        x[1] = second;
        x[2] = hn::Xor(hn::Xor(x[3], hn::Set(narrow, key.v[1])), odd_entries(first));
        x[3] = first;
      });
      key.v[0] += PHILOX_W32_0;
      key.v[1] += PHILOX_W32_1;
    });
    repeat(Fixed<4>{}, [&](int k) {
      hn::StoreU(hn::OddEven(as_narrow(hn::ShiftLeft<32>(as_wide(halves[1][k]))), halves[0][k]), narrow, words[k]);
    });
  }
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
