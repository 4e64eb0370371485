// The loop's parts, linearised. Outputs and inputs are all nodes' side by side, without those that a node lacks.
#pragma once

#include <optional>

#include "host/stability/jacobian.hpp"

namespace phleet::host::stability {

// ż = flowing z + own z + heard z, where sampling holds the last two for a tick, and the last is late.
struct LinearLoop {
  Sparse flowing;
  Sparse own;
  Sparse heard;

  Sparse whole() const { return sum(flowing, sum(own, heard)); }
};

// z is the closed-loop state.
struct Slopes {
  // The plant, in the rows of x and of the lags: ż = A z + B a, y = C z.
  Sparse a;
  Sparse b;
  Sparse c;
  // The controller: (a, ż) from (y, z), as a node has it itself, and as it hears it. An input at its limit has no
  // slope.
  Sparse own;
  Sparse heard;

  // Under a latency, the inputs that are on their way follow z, the newest first.
  LinearLoop loop(int latency_ticks = 0, double period = 0) const;
};

Problem without_limits(Problem problem);

class Linearizer {
 public:
  Linearizer(const Problem& source, const Weights& weights, const Options& options);

  Snapshot field_at(const std::vector<double>& z) const { return whole.at(z); }
  Slopes slopes_at(const Snapshot& at) const;

 private:
  Field whole;
  Field open;
};

}  // namespace phleet::host::stability
