// A search for counter-examples to the premises of a node that is given by expressions.
#pragma once

#include "host/problem/problem.hpp"

namespace phleet::host {

// Each says what is wrong, where, and how to mend it; or is empty.
struct SampledPremises {
  std::string interconnection;
  std::string dissipation;
  std::string rest;  // ∇V is not 0 at the target
  const char* undefined_key = nullptr;
  std::string undefined;
  int samples = 0;
};

// At the start, at the target, and around both, over the spread. The same node always gets the same samples.
SampledPremises sample_premises(const Problem& problem, int node);

}  // namespace phleet::host
