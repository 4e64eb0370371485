// The operations of which all equations are made.
#pragma once

#include <cstdint>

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
  logcosh,
  softplus  // log(1 + eᵃ). Only blocks use it
};

}  // namespace phleet::kernels
