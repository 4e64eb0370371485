// Where the rightmost poles of a large loop lie, from its motion: they are the modes that outlast the others.
#pragma once

#include "host/stability/poles.hpp"

namespace phleet::host::stability {

struct Sighting {
  Complex pole;
  double blur = 0;        // about how far off it may be
  bool is_sharp = false;  // it is one mode, and not a blend of several
  double bias = 0;        // the part of the blur that comes from stepping a continuous delay
};

struct Survey {
  std::vector<Sighting> sightings;  // the most suspect first; none below the real axis or at 0
  double unseen = -HUGE_VAL;        // see Poles
  bool has_slow_modes = false;      // at 0, or too near it to tell
  bool is_clear = false;            // whether the loop is stable
};

// Throws TooLarge.
Survey survey_poles(const TimedLoop& loop, const Effort& effort);

}  // namespace phleet::host::stability
