// What a problem may have that is not of the port-Hamiltonian form, on which the guarantee rests.
#pragma once

#include <phleet/certificate.hpp>

#include "host/problem/problem.hpp"

namespace phleet::host {

// One condition for each kind that the problem has. Only that of a virtual spring can hold.
std::vector<Condition> departures_from_the_form(const Problem& problem);

}  // namespace phleet::host
