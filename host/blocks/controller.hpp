// A node's controller. A port-Hamiltonian one, where A = J − Rc and v_i is the ξ_j within `energy_hops`:
//
//     Φ = Σ_i r_iᵀ net_i(v_i) + ½ anchor ‖ξ‖²            g = ∇Φ
//     ξ̇_i = Σ_j A_ij g_j + K_ij y_j                      u_i = −Σ_j K_jiᵀ g_j − F_i F_iᵀ y_i
//
// An MLP has no state:  u_i = net_i(the y_j within `matrix_hops`)
#pragma once

#include "host/blocks/link_map.hpp"
#include "host/blocks/network.hpp"

namespace phleet::host::tracing {

// What node i has of its link to node j.
struct Link {
  LinearMap structure;     // A_ij
  LinearMap gain;          // K_ij
  LinearMap reverse_gain;  // K_ji

  // Its parts of ξ̇_i and of −u_i, from g_j and y_j.
  Values rate(const Values& g, const Values& y) const { return gain(y, structure(g)); }
  Values feedback(const Values& g) const { return reverse_gain.transposed()(g); }
};

class ControllerBlock {
 public:
  ControllerBlock(const Problem& problem, const WeightLayout& layout, const LinkLayout& link_layout);

  struct Response {
    Values rate;  // ξ̇
    Values input;
  };
  // `output` has m entries.
  Response respond(NodeTrace& node, const Values& xi, const Values& output) const;

 private:
  Values energy_gradient(NodeTrace& node, const Values& xi, Value& energy) const;
  Values message(const EdgeTrace& link, int which) const;

  ControllerKind kind;
  int q;
  int m;
  Medium medium;
  std::vector<double> anchor;  // one number, or none
  Network network;
  Edges sources;  // empty if an energy reads its own node alone
  Table readout;
  // For the links from a node to itself, and for the others.
  std::array<Edges, 2> links;
  std::array<Table, 2> structure;  // A
  std::array<Table, 2> gain;       // K
  Table feedthrough;               // F Fᵀ, of size 0 if there is none
};

}  // namespace phleet::host::tracing
