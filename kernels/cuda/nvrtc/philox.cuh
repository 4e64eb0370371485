// Stands in for Random123/philox.h, which needs the standard library: Philox4x32-10 (Salmon et al., 2011).
#pragma once

struct philox4x32_ctr_t {
  unsigned v[4];
};
struct philox4x32_key_t {
  unsigned v[2];
};

inline philox4x32_ctr_t philox4x32(philox4x32_ctr_t x, philox4x32_key_t key) {
  for (int round = 0; round < 10; ++round) {
    const unsigned long long first = 0xD2511F53ULL * x.v[0];
    const unsigned long long second = 0xCD9E8D57ULL * x.v[2];
    x = {{static_cast<unsigned>(second >> 32U) ^ x.v[1] ^ key.v[0], static_cast<unsigned>(second),
          static_cast<unsigned>(first >> 32U) ^ x.v[3] ^ key.v[1], static_cast<unsigned>(first)}};
    key = {{key.v[0] + 0x9E3779B9U, key.v[1] + 0xBB67AE85U}};
  }
  return x;
}
