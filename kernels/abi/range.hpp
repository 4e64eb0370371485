#pragma once

namespace phleet::kernels {

// The entries of an array from `begin` to before `end`.
struct Range {
  int begin = 0;
  int end = 0;
};

}  // namespace phleet::kernels
