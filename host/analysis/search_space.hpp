// The set that a search moves in: the perturbation's, and a box for each factor and each level of a disturbance.
#pragma once

#include "host/problem/scenario.hpp"

namespace phleet::host {

// Moves a start to the nearest point of the perturbation set.
void project(const Problem& problem, const kernels::Draw& set, std::vector<double>& start,
             std::span<const double> unperturbed = {});

// A step against the gradient that stays in the set. A stride of 1 is a radius, a spread or an amplitude.
Scenario descend(const Problem& problem, const kernels::Draw& set, Scenario from, const Scenario& gradient,
                 double stride);

// Not finite if any entry is not.
double length_of(const Scenario& gradient);

// An uncertain number without a slope, such as the time of an event, is drawn anew instead. Nothing if there is none.
std::optional<Scenario> with_flat_numbers_drawn(const Problem& problem, const kernels::Draw& set, Scenario from,
                                                const Scenario& gradient, int attempt);

}  // namespace phleet::host
