// The plain data of nodes that are given by expressions: programs for a small machine whose registers are lanes.
#pragma once

#include "kernels/interface/parts.hpp"

namespace phleet::kernels {

enum class Operation : std::uint8_t {
  add,
  subtract,
  multiply,
  divide,
  power,
  minimum,  // these two give the second if either is NaN
  maximum,
  less,    // 1 if a < b, and else 0
  negate,  // from here on, they have one operand
  sign,
  abs,
  sqrt,
  exp,
  log,
  sin,
  cos,
  tan,
  atan,
  sinh,
  cosh,
  tanh,
  logcosh
};

// An operand of 0 or more is a register. One below 0 is the node's invariant −1 − operand.
struct Instruction {
  Operation operation{};
  int result = 0;
  int a = 0;
  int b = 0;
};

struct Program {
  Range instructions;
  Range results;  // in Equations::operands
};

// What the nodes of one model compute. An *invariant* depends on no state, and so is computed once in a run.
struct Form {
  int numbers = 0;  // the parameters, then the constants
  int parameters = 0;
  Program invariants;  // its registers begin with the numbers, the targets, the input's factor and the parameters'
  // The registers of these begin as Registers says.
  Program energy;        // V
  Program publish;       // ∇V, y
  Program rate;          // ẋ
  Program pull_input;    // ū
  Program pull_state;    // ē
  Program pull_further;  // ē, w̄, and the adjoints of the logarithm of the input's factor and of the parameters' factors
};

// Where a program finds its arguments, for a node of n states, m ports and p entries of a disturbance.
struct Registers {
  int n;
  int m;
  int p;

  static constexpr int error() { return 0; }
  constexpr int gradient() const { return n; }
  constexpr int rate_pull() const { return 2 * n; }
  constexpr int gradient_pull() const { return 3 * n; }
  constexpr int input() const { return 4 * n; }
  constexpr int output_pull() const { return 4 * n + m; }
  constexpr int disturbance() const { return 4 * n + 2 * m; }
  constexpr int arguments() const { return disturbance() + p; }
};

template <class Real>
struct Equations {
  const Form* forms = nullptr;
  const Instruction* instructions = nullptr;
  const int* operands = nullptr;
  const Real* targets = nullptr;  // [M, n]
  int registers = 0;              // the most that a program needs
  int invariants = 0;             // the most of a node
  int instructions_of_stage = 0;  // likewise
  bool pulls_read_disturbance = false;
};

}  // namespace phleet::kernels
