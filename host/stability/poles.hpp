// The poles of a block.
#pragma once

#include "host/stability/blocks.hpp"

namespace phleet::host::stability {

struct Effort {
  int dense_states = 0;     // up to so many, with the messages on their way, all poles are found
  double products = 0;      // about how many an iteration may take
  bool sign_alone = false;  // then it ends as soon as the verdict is clear
  StopCheck should_stop{};
  std::optional<Complex> suspect{};  // where a pole may lie, which an iteration then looks at too
};

struct Poles {
  std::vector<Complex> values;  // of a conjugate pair, an iteration gives the upper one
  bool are_all = false;
  double unseen = -HUGE_VAL;  // about the greatest real part that a pole can have which is not among them
};

// Throws TooLarge.
Poles poles_of(const TimedLoop& loop, const Effort& effort);

// Each state's participation factor |left eigenvector · right eigenvector|, as a share of all.
Vector participation(const TimedLoop& loop, Complex pole);

}  // namespace phleet::host::stability
