// A linear loop under other delays and sample rates.
#pragma once

#include <phleet/stability.hpp>

#include "host/stability/poles.hpp"
#include "host/stability/rest.hpp"

namespace phleet::host::stability {

Timing timing_of(const Problem& problem);
// A latency is whole ticks, so there the blocks depend on the period.
std::vector<Block> blocks_at(const Rest& rest, double latency, double period);

class MarginSearch {
 public:
  // `is_stable` is the verdict under the problem's own timing.
  MarginSearch(const Problem& source, const Rest& at, const std::vector<Block>& parts, bool is_stable,
               Effort each_trial);

  // Both search from the problem's own timing if that is stable, and else from no delay, or from a very high rate.
  Margin delay();
  Margin rate();
  // The longest that was found. Stability need not be monotone in the delay.
  std::optional<double> shorter_delay_that_upsets();
  // Overrides under which the loop is stable, or none.
  Names remedy();

  Names doubts;

 private:
  bool is_stable_at(Timing timing) { return is_stable_at(timing, problem.sampling.latency); }
  bool is_stable_at(Timing timing, double latency);
  Timing at_rate(double rate, double delay) const;
  // `stable` is a value that is, and `steps` lead away from it. `between` gives NaN if two are near enough.
  Margin first_loss(const char* name, double stable, const std::vector<double>& steps,
                    const std::function<Timing(double)>& timing_at,
                    const std::function<double(double, double)>& between);
  double geometric_middle(double a, double b) const;

  const Problem& problem;
  const Rest& rest;
  const std::vector<Block>& blocks;  // under the problem's own timing
  bool is_stable_as_given;
  Effort effort;
  double speed = 0;
  bool holds = false;  // whether sampling acts on any block, and whether a delay does
  bool hears = false;
  double ratio = 0;      // of adjacent trials
  double precision = 0;  // of the bisection
  double unseen = 0;     // the fastest growth that a trial may have missed
  // The last pole that grew. Near a margin it grows too slowly for a survey to find it anew.
  struct {
    int block = -1;  // by its first state
    Complex pole;
    double period = 0;
  } culprit;
};

}  // namespace phleet::host::stability
