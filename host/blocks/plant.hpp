// A node of the plant:  ẋ = (Ω − R) ∇V + Gᵀu + Eᵀw,  y = G ∇V;  or whatever its `dynamics` and `outputs` say.
#pragma once

#include "host/blocks/model.hpp"

namespace phleet::host::tracing {

class PlantBlock {
 public:
  explicit PlantBlock(ModelBlock& own);

  Values output(const Values& inflows) const;
  // Without the couplings. `input` has its factor.
  Values rate(const Values& input, const Values& inflows) const;

  Value input_factor;
  Value energy;          // 0 under `dynamics`
  Value virtual_energy;  // of a spring that is the drive's
  Values energy_gradient;

 private:
  // Each sets the matrices, and gives the energy V.
  Value from_matrices(NodeTrace& node);
  Value from_large_matrices(NodeTrace& node);
  Value from_expressions();

  ModelBlock& model;
  LinearMap structure;  // Ω − R
  // A large R cannot take a sample's factor entry by entry. So `structure` has all of it, and this share is given back.
  LinearMap dissipation;
  Value spared;
  LinearMap ports;
  LinearMap disturbance_ports;
  Values disturbance;
};

}  // namespace phleet::host::tracing
