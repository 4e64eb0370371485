#include "kernels/interface/summary.hpp"

#include <algorithm>
#include <bit>

namespace phleet::kernels {

double bin_center(std::int64_t bin) {
  if (bin < 0) return -bin_center(-1 - bin);
  return std::bit_cast<double>((2 * static_cast<std::uint64_t>(bin) + 1) << (bin_shift - 1));
}

double quantile(const Histogram& histogram, Extent extent, double share) {
  std::int64_t total = 0;
  for (const auto& [bin, count] : histogram) total += count;
  std::int64_t below = 0;
  for (const auto& [bin, count] : histogram) {
    below += count;
    if (static_cast<double>(below) >= share * static_cast<double>(total)) {
      return std::clamp(bin == 0 ? 0 : bin_center(bin), extent.low, extent.high);
    }
  }
  return NAN;
}

void Summary::add(const Outcome& outcome) {
  totals = totals + Totals::of(outcome);
  rank(outcome);
  if (outcome.diverged) return;
  ++closest[histogram_bin(outcome.closest)];
  ++cost[histogram_bin(outcome.cost)];
  ++excursion[histogram_bin(outcome.excursion)];
  if (outcome.collided) pairs[pair_key(outcome)] = pairs[pair_key(outcome)] + Collisions::of(outcome);
}

void Summary::rank(const Outcome& outcome) {
  if (worst.size() == worst_count) {
    if (!IsWorse{}(outcome, worst.back())) return;
    worst.pop_back();
  }
  worst.insert(std::upper_bound(worst.begin(), worst.end(), outcome, IsWorse{}), outcome);
}

void Summary::merge(const Summary& other) {
  totals = totals + other.totals;
  for (const auto& [bin, count] : other.closest) closest[bin] += count;
  for (const auto& [bin, count] : other.cost) cost[bin] += count;
  for (const auto& [bin, count] : other.excursion) excursion[bin] += count;
  for (const auto& [key, collisions] : other.pairs) pairs[key] = pairs[key] + collisions;
  for (const Outcome& outcome : other.worst) rank(outcome);
  close_calls.insert(close_calls.end(), other.close_calls.begin(), other.close_calls.end());
}

}  // namespace phleet::kernels
