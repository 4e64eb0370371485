// The Runge–Kutta schemes.
#pragma once

#include "host/problem/problem.hpp"

namespace phleet::host {

// Row s holds a_{s+1, 0..s}; the last row holds the weights b.
using Tableau = std::vector<std::vector<double>>;
const Tableau& tableau_of(Integrator integrator);

// For steps of length h.
template <class Real>
kernels::Scheme<Real> make_scheme(const Problem& problem, Integration integration, bool has_step_error);

}  // namespace phleet::host
