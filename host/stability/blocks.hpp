// A linear loop, cut into the parts whose poles are its poles.
#pragma once

#include "host/stability/slopes.hpp"

namespace phleet::host::stability {

// States that all act on each other, in units that balance them.
struct Block {
  std::vector<int> states;  // in the closed loop
  LinearLoop loop;
  double speed = 0;  // no pole of the continuous loop is further from 0
};

// Of the states that count.
std::vector<Block> blocks_of(const LinearLoop& loop, const std::vector<bool>& counts);
double states_in(const std::vector<Block>& blocks);

struct Timing {
  double period = 0;  // 0 if the controller is continuous
  double delay = 0;   // whole periods, unless it is
};

// A block under a timing, with the period h and the delay τ:
//   (z(t + h) − z(t)) / h = now z(t) + late z(t − τ),  which for h = 0 is ż.
// So s is a pole where T(s) = (exp(s h) − 1) / h − now − late exp(−s τ) is singular.
struct TimedLoop {
  Sparse now;
  Sparse late;
  Timing timing;  // without what does not act on the block
  double speed = 0;

  TimedLoop(const Block& block, Timing given, const StopCheck& should_stop);

  Eigen::Index size() const { return now.rows(); }
  int delay_ticks() const {
    return timing.period > 0 ? static_cast<int>(std::lround(timing.delay / timing.period)) : 0;
  }
  // (exp(s h) − 1) / h, and its inverse.
  Complex difference_of(Complex s) const;
  Complex pole_of(Complex difference) const;
  // What rounding can move a pole by.
  double tolerance() const { return 1e-11 * speed + (delay_ticks() > 0 ? 1e-13 / timing.period : 0); }
};

// Puts poles on the axis or at 0 that are there but for rounding.
void snap_poles(const TimedLoop& loop, std::vector<Complex>& poles);

}  // namespace phleet::host::stability
