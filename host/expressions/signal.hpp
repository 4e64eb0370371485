// A function of time that is straight between its points, and constant outside them.
#pragma once

#include <vector>

#include "host/graph/value.hpp"

namespace phleet::host {

struct Signal {
  std::vector<double> times;  // rising
  std::vector<double> values;

  double at(double time) const;
};

// For plain numbers or for symbolic ones. In place of a search, each piece blends into its last value, which is
// exact once the piece is over.
template <class Number>
Number signal_at(const Number& time, const std::vector<Number>& times, const std::vector<Number>& values) {
  using std::max;
  using std::min;
  Number value = values[0];
  for (std::size_t k = 1; k < times.size(); ++k) {
    const Number share = min(Number(1), max(Number(0), (time - times[k - 1]) / (times[k] - times[k - 1])));
    value = (Number(1) - share) * value + share * values[k];
  }
  return value;
}

inline double Signal::at(double time) const { return signal_at(time, times, values); }

}  // namespace phleet::host
