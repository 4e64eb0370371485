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
  atan2,   // the angle of the point (b, a), and 0 at the origin
  negate,  // from here on, they have one operand
  sign,
  abs,
  floor,
  sqrt,
  norm,  // the root of a sum of squares: as sqrt, but its slope at 0 is 0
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
  softplus  // log(1 + eᵃ)
};

}  // namespace phleet::kernels
