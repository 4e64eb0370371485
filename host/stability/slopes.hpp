// The loop's parts, linearised. Ports are all nodes' side by side, without those that a node lacks.
#pragma once

#include <optional>

#include "host/stability/jacobian.hpp"

namespace phleet::host::stability {

// ż = flowing z + own z + heard z, where sampling holds the last two for a tick, and the last is late.
struct LinearLoop {
  Sparse flowing;
  Sparse own;
  Sparse heard;

  Sparse whole() const { return sum(flowing, sum(own, heard)); }
};

struct Slopes {
  // The plant: ẋ = A x + B u, y = C x.
  Sparse a;
  Sparse b;
  Sparse c;
  // The controller: (u, ξ̇) from (y, ξ), as a node's own and as its neighbours'.
  Sparse own;
  Sparse heard;
  Sparse sensed;  // u from x

  Eigen::Index controller_states() const { return own.rows() - c.rows(); }
  LinearLoop loop() const;
};

class Linearizer {
 public:
  // The problem must outlive it.
  Linearizer(const Problem& source, const Weights& weights, const Options& options);

  Snapshot field_at(const std::vector<double>& z) const { return whole.at(z); }
  // `inputs` are the applied ones. One that is at its limit has no slope.
  Slopes slopes_at(const std::vector<double>& z, const std::vector<double>& inputs) const;

 private:
  void add_plant(const std::vector<double>& x, const std::vector<double>& inputs, Slopes& slopes) const;
  void add_controller(const std::vector<double>& z, const std::vector<bool>& is_free, Slopes& slopes) const;

  const Problem& problem;
  Field whole;
  Field plant;
  std::optional<Field> metered;  // the controller on a plant whose states are its outputs, and its rates the inputs
  std::optional<Field> sensing;  // the plant under sensing alone
};

}  // namespace phleet::host::stability
