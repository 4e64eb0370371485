// The exact Jacobian of a continuous loop under its last weights, from the engine's adjoint.
#pragma once

#include "host/engine/engine.hpp"
#include "host/stability/algebra.hpp"

namespace phleet::host::stability {

// The node of each entry of a closed-loop state.
std::vector<int> nodes_of_states(const Problem& problem);

// A problem's field ż = f(z), without sampling and with the weights frozen. It runs on the CPU, in f64.
class Field {
 public:
  Field(Problem problem, const Weights& weights, const Options& options);
  Field(const Field&) = delete;
  Field& operator=(const Field&) = delete;
  ~Field() = default;

  const Problem& problem() const { return frozen; }
  Snapshot at(const std::vector<double>& z) const { return engine->snapshot(z, 0); }
  Sparse jacobian(const std::vector<double>& z) const;

 private:
  Problem frozen;
  std::unique_ptr<Engine> engine;
};

}  // namespace phleet::host::stability
