// A node of the plant:  ẋ = (Ω − R) ∇V + Gᵀu + Eᵀw,  y = G ∇V
#pragma once

#include "host/blocks/trace.hpp"

namespace phleet::host::tracing {

class PlantBlock {
 public:
  explicit PlantBlock(NodeTrace& node);

  Values output() const { return ports(energy_gradient); }
  // Without the couplings.
  Values rate(const Values& input) const;

  Values error;  // its state, less the target
  Value energy;
  Values energy_gradient;

 private:
  // Each sets the matrices, and gives the energy V.
  Value from_matrices(NodeTrace& node);
  Value from_large_matrices(NodeTrace& node);
  Value from_expressions(NodeTrace& node, const PlantForm& form);

  LinearMap structure;  // Ω − R
  // A large R cannot take a sample's factor entry by entry. So `structure` has all of it, and this share is given back.
  LinearMap dissipation;
  Value spared;
  LinearMap ports;
  LinearMap disturbance_ports;
  Value input_gain;
  Values disturbance;
};

}  // namespace phleet::host::tracing
