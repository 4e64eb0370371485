// The parts of the module phleet._native. The package around it, in phleet/, is what users call.
#pragma once

#include "host/python/convert.hpp"
#include "host/python/gil.hpp"

namespace phleet::python {

struct Runs {
  std::vector<Run> all;
};

void bind_problems(nb::module_& module);
void bind_controllers(nb::module_& module);
void bind_runs(nb::module_& module);
void bind_jobs(nb::module_& module);
void bind_stepper(nb::module_& module);

}  // namespace phleet::python
