// How large a plant's energies, times and inertias are.
#pragma once

#include "host/problem/scenario.hpp"

namespace phleet::host {

struct PlantSizes {
  double energy = 1;  // for each node that has a port
  double time = 1;
  std::vector<double> mobilities;  // [M, m]: ẏ / u, the inverse of each port's inertia
  std::vector<double> states;      // a typical error of each
  bool has_energy = false;
  bool has_every_inertia = false;
  bool are_near_one = false;

  // For each port, the output at which its inertia holds that energy.
  std::vector<double> outputs_for(double held) const;
};

PlantSizes measure_plant(const Problem& problem, const GivenSizes& given = {});

inline bool is_usable(double scale) { return scale > 0 && std::isfinite(scale); }

// So that the scales that a training prints are the very ones that it uses.
double to_two_digits(double value);

}  // namespace phleet::host
