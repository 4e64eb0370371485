// From the graphs of models to the programs that the kernels run.
#pragma once

#include "host/expressions/plant_form.hpp"

namespace phleet::host {

struct CompiledForms {
  std::vector<kernels::Form> forms;
  std::vector<std::vector<double>> constants;  // of each form: its numbers after the parameters
  std::vector<kernels::Instruction> instructions;
  std::vector<int> operands;
  int registers = 0;
  int invariants = 0;
  int instructions_of_stage = 0;
  bool pulls_read_disturbance = false;

  void add(const PlantForm& form);
};

}  // namespace phleet::host
