// A validated problem as flat arrays. Plain data, the same on the host and on a device.
#pragma once

#include "kernels/interface/crowd.hpp"
#include "kernels/interface/equations.hpp"
#include "kernels/interface/outcome.hpp"
#include "kernels/interface/parts.hpp"
#include "kernels/interface/world.hpp"
#include "kernels/model/terms/terms.hpp"

namespace phleet::kernels {

template <class Real>
struct Model {
  Sizes sizes;

  const Node* nodes = nullptr;
  const Real* constants = nullptr;
  const Ridge<Real>* ridges = nullptr;
  const Real* diagonals = nullptr;            // of point masses, [M, 3m]: Q's, then the damping
  const Real* state_weights = nullptr;        // [M, n]
  const Real* nominal = nullptr;              // [M, q + n]: ξ, then x − target
  const Real* perturbation_scales = nullptr;  // [M, n]

  const int* first_link = nullptr;  // [M + 1]
  const Link* links = nullptr;
  const int* first_source = nullptr;  // [M + 1]
  const Source* sources = nullptr;
  const Layer<Real>* layers = nullptr;
  Layer<Real> first_layer;   // by value, so that a shallow energy reads no table
  std::int64_t readout = 0;  // of the tensor [S, M, width] in the network's parameters
  Real anchor{};
  bool trains_layers = false;
  bool trains_readout = false;
  int link_gradient_size = 0;

  // Bodies and obstacles are numbered so that those of one leaf are consecutive.
  const int* body_of_node = nullptr;  // −1 if none
  const int* node_of_body = nullptr;
  const Real* target_positions = nullptr;  // [M, 3]
  const Obstacle<Real>* obstacles = nullptr;
  const Box<Real>* obstacle_boxes = nullptr;
  Tree body_tree;
  Tree obstacle_tree;
  CellGrid<Real> grid;
  Real safe_distance{};
  Real arrival{};

  const Step<Real>* steps = nullptr;  // [horizon + 1]; the last entry serves every later step
  int horizon = 0;
  Real state_weight{};
  Real control_weight{};
  Real step_error_weight{};
  Real negligible_cost{};

  Terms<Real> terms;
  World<Real> world;
  Sensing<Real> sensing;
  Equations<Real> equations;

  Safety safety() const { return {safe_distance, terms.template get<Bounds>().used, negligible_cost}; }
  // Only the rough kernels of run-time shape hold a crowd's code.
  bool is_crowd() const { return sensing.used || grid.buckets > 0; }
};

}  // namespace phleet::kernels
