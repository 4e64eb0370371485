// The plant of a problem: its models, nodes and couplings.
#pragma once

#include <array>
#include <cmath>
#include <map>
#include <memory>

#include "host/problem/matrix.hpp"
#include "host/problem/words.hpp"
#include "kernels/interface/job.hpp"

namespace phleet::host {

struct PlantForm;

struct Ridge {
  kernels::RidgeShape shape{};
  double gain = 0;
  std::vector<double> direction;
  double offset = 0;
};

// Nodes that override nothing share one of these.
struct NodeModel {
  std::string name;
  int n = 0;
  Names state_names;  // or none
  // Null unless it is given by expressions. The matrices then have only their shapes, and are 0.
  std::shared_ptr<const PlantForm> form;
  std::vector<double> parameters;
  Matrix interconnection;
  Matrix dissipation;
  Matrix ports;
  Matrix quadratic;
  std::vector<Ridge> ridges;
  std::vector<int> position;
  std::vector<double> state_weights;
  std::vector<double> perturbation_scale;

  int momenta = 0;  // of a declared point mass, and else 0
  // By kernels::Factor. A name is empty where the model lacks that part.
  Names factor_names;
  std::vector<double> spread;
  Matrix disturbance_ports;
  std::vector<double> input_limit;  // both empty for none
  std::vector<double> bounds;

  Matrix structure() const;  // Ω − R
  double spread_of(int slot) const { return slot < std::ssize(spread) ? spread[slot] : 0; }
  double limit_of(int port) const { return port < std::ssize(input_limit) ? input_limit[port] : INFINITY; }
  double bound_of(int entry) const { return entry < std::ssize(bounds) ? bounds[entry] : INFINITY; }
};

// Gives the model of a point mass its Ω, R, G, Q and position. Each argument has one entry a dimension.
void make_point_mass(NodeModel& model, const std::vector<double>& inverse_mass, const std::vector<double>& stiffness,
                     const std::vector<double>& damping);

struct Node {
  std::shared_ptr<const NodeModel> model;
  std::vector<double> start;
  std::vector<double> target;
  int first_state = 0;  // in a row of starts
  std::string name;     // or none
};

using Pair = std::array<int, 2>;
using Neighbourhoods = std::vector<std::vector<int>>;  // for each node, rising, itself included

struct Coupling {
  Pair nodes{};
  Matrix block;
  std::size_t entry = 0;  // of plant.couplings
};

struct PlantSpec {
  std::vector<Node> nodes;
  std::map<std::string, int> node_of_name;
  std::vector<Coupling> couplings;
  int states = 0;  // of all nodes
  int n = 0;       // the most states, ports and entries of a disturbance of any node
  int m = 0;
  int p = 0;
  int factors = kernels::Factor::parameters;  // see kernels::Sizes
  int bodies = 0;
  int dimensions = 0;
  bool has_expressions = false;
  bool has_spread = false;
  bool has_input_limits = false;
  std::int64_t bounded_states = 0;

  int node_count() const { return static_cast<int>(nodes.size()); }
  bool has_bounds() const { return bounded_states > 0; }
  std::vector<double> start() const;
  std::vector<double> target() const;
};

}  // namespace phleet::host
