// What is kept of a sweep. But for the close calls, its size does not depend on the number of samples.
#pragma once

#include <map>
#include <vector>

#include "kernels/interface/outcome.hpp"

namespace phleet::kernels {

using Histogram = std::map<std::int64_t, std::int64_t>;  // counts by histogram_bin

double bin_center(std::int64_t bin);

// The least value that `share` of the samples do not exceed, to within 0.05%. NaN if there is none.
double quantile(const Histogram& histogram, Extent extent, double share);

struct Summary {
  static constexpr std::size_t worst_count = 100;

  Totals totals;
  Histogram closest;
  Histogram cost;
  Histogram excursion;
  std::map<std::int64_t, Collisions> pairs;  // by pair_key
  std::vector<Outcome> worst;                // worst first
  std::vector<Outcome> close_calls;  // in the order of their samples. They have no part in the rest; see Work::margins

  void add(const Outcome& outcome);
  void rank(const Outcome& outcome);  // enters it among the worst, if it belongs there
  void merge(const Summary& other);
};

}  // namespace phleet::kernels
