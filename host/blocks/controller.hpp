// A port-Hamiltonian controller whose energy reads the node's own state alone, where A = J − Rc:
//
//     Φ_i = rᵀ net(ξ_i) + ½ anchor ‖ξ_i‖²                g_i = ∇Φ_i
//     ξ̇_i = Σ_j A_ij g_j + K_ij y_j                      u_i = −Σ_j K_jiᵀ g_j − F_i F_iᵀ y_i
#pragma once

#include "host/blocks/trace.hpp"

namespace phleet::host::tracing {

class ControllerBlock {
 public:
  explicit ControllerBlock(const Problem& problem);

  // Sets the rates of ξ, and gives u.
  Values input(NodeTrace& node, const Values& xi, const Values& output) const;

 private:
  Value energy(NodeTrace& node, const Values& xi) const;

  int q;
  int m;
  double anchor;
  struct LayerTables {
    Layer layer;
    Table weights;
    Table biases;
  };
  std::vector<LayerTables> layers;
  Table readout;
  Edges links;
  // host/engine/links.hpp assembles these from the free tensors.
  Table structure;    // A
  Table gain;         // K
  Table feedthrough;  // F Fᵀ, of size 0 if there is none
};

}  // namespace phleet::host::tracing
