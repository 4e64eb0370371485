// A validated problem, in the terms of docs/model.md.
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "kernels/interface/job.hpp"

namespace phleet::kernels {
template <class Real>
class FlatModel;
}

namespace phleet::host {

class Document;
struct Problem;

struct Matrix {
  int rows = 0;
  int columns = 0;
  std::vector<double> entries;  // row-major

  Matrix() = default;
  Matrix(int row_count, int column_count)
      : rows(row_count), columns(column_count), entries(static_cast<std::size_t>(row_count) * column_count) {}
  double& operator()(int r, int c) { return entries[static_cast<std::size_t>(r) * columns + c]; }
  double operator()(int r, int c) const { return entries[static_cast<std::size_t>(r) * columns + c]; }
  bool operator==(const Matrix&) const = default;
};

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
  Matrix interconnection;
  Matrix dissipation;
  Matrix ports;
  Matrix quadratic;
  std::vector<Ridge> ridges;
  std::vector<int> position;
  std::vector<double> state_weights;

  Matrix structure() const;  // Ω − R
};

// Gives the model of a point mass its Ω, R, G, Q and position. Each argument has one entry a dimension.
void make_point_mass(NodeModel& model, const std::vector<double>& inverse_mass, const std::vector<double>& stiffness,
                     const std::vector<double>& damping);

struct Node {
  std::shared_ptr<const NodeModel> model;
  std::vector<double> start;
  std::vector<double> target;
  int first_state = 0;  // in a row of starts
};

using Pair = std::array<int, 2>;
using Neighbourhoods = std::vector<std::vector<int>>;  // for each node, rising, itself included

struct Coupling {
  Pair nodes{};
  Matrix block;
};

struct Obstacle {
  std::vector<double> center;
  double radius = 0;
};

struct Layer {
  int in = 0;
  int out = 0;
  kernels::Activation activation{};
  bool hamiltonian = false;
  double step = 0;
};

enum class Integrator : std::uint8_t { euler, midpoint, rk4, dopri5 };
enum class ControllerKind : std::uint8_t { port_hamiltonian, mlp, none };

// The words of the problem file, in the order of the enumerations.
using Names = std::vector<std::string>;
inline const Names integrator_names{"euler", "midpoint", "rk4", "dopri5"};
inline const Names controller_names{"port_hamiltonian", "mlp", "none"};
inline const Names activation_names{"logcosh", "tanh", "softplus", "square", "linear"};
inline const Names shape_names{"ball", "sphere", "gaussian", "box", "orthant"};

template <class Enum>
const std::string& name_of(Enum value, const Names& names) {
  return names[static_cast<std::size_t>(value)];
}

struct Integration {
  Integrator integrator{};
  int substeps = 1;
};

struct ControllerSpec {
  ControllerKind kind{};
  int q = 0;
  int slices = 1;
  int matrix_hops = 1;
  int energy_hops = 0;
  double anchor = 0;
  std::vector<double> initial_state;
  std::vector<double> damping;
  std::vector<Layer> layers;  // an MLP's last one included
  int inputs = 0;             // of the first layer
  Names trained;
  Neighbourhoods linked;   // within matrix_hops
  Neighbourhoods sources;  // of each node's network
  std::vector<Pair> pairs;

  int output_width() const { return layers.empty() ? inputs : layers.back().out; }
};

struct LossSpec {
  double state_weight = 1;
  double control_weight = 0;
  double discount = 1;
  double step_error_weight = 0;
  double collision_weight = 0;
  kernels::Penalty penalty = kernels::Penalty::hinge;
  double reach = 0;
  double epsilon = 0.001;
  double ramp_from = 1;
  double ramp_share = 0.5;
  double smoothness_weight = 0;
  bool smoothness_squared = true;
};

struct TrainingSpec {
  std::int64_t epochs = 0;
  std::int64_t batch = 0;
  double learning_rate = 0;
  bool cosine = false;
  double clip = 0;  // 0 for none
  std::uint64_t seed = 0;
  std::int64_t checkpoint_every = 0;  // 0: by the clock
  std::int64_t log_every = 1;
  std::int64_t validate_every = 0;
  std::int64_t validation_samples = 0;
  std::int64_t sensitivity_every = 0;
  int restarts = 1;
  std::int64_t restart_epochs = 0;
  double hard_share = 0;
  std::int64_t hard_every = 0;
  std::int64_t hard_candidates = 0;  // 0: as many as the device runs at once
};

// Hands a term that the problem uses to the kernels; see host/terms/.
struct TermWriter {
  // write(problem, flat) serves both precisions.
  template <std::invocable<const Problem&, kernels::FlatModel<float>&> Write>
  explicit TermWriter(const Write& write) : in_f32(write), in_f64(write) {}

  void write(const Problem& problem, kernels::FlatModel<float>& flat) const { in_f32(problem, flat); }
  void write(const Problem& problem, kernels::FlatModel<double>& flat) const { in_f64(problem, flat); }

 private:
  std::function<void(const Problem&, kernels::FlatModel<float>&)> in_f32;
  std::function<void(const Problem&, kernels::FlatModel<double>&)> in_f64;
};

struct Problem {
  std::shared_ptr<const Document> document;

  double duration = 0;
  int steps = 0;
  int tail = 0;
  Integration integration;  // in training
  Integration evaluation;   // the least; see StepCheck
  bool sets_evaluation_substeps = false;

  std::vector<Node> nodes;
  std::vector<Coupling> couplings;
  std::vector<TermWriter> terms;
  Names unproven_terms;  // the keys of those that may add energy
  int states = 0;        // of all nodes
  int m = 0;
  int bodies = 0;
  int dimensions = 0;

  int output_radius = 1;
  int state_radius = 1;
  ControllerSpec controller;

  double safe_distance = 0;
  std::vector<Obstacle> obstacles;
  LossSpec loss;
  TrainingSpec training;
  double radius = 0;
  kernels::Perturbation shape{};

  // Broken premises of the guarantee, as messages. Only `check` loads such a problem.
  std::vector<std::string> violations;
  std::vector<std::string> warnings;

  int node_count() const { return static_cast<int>(nodes.size()); }
  int closed_loop_states() const { return states + node_count() * controller.q; }
  double step() const { return duration / steps; }
  bool has_distances() const { return bodies >= 2 || (bodies == 1 && !obstacles.empty()); }
  // Of two bodies, or of a body and an obstacle.
  std::int64_t pair_count() const { return bodies * (std::int64_t{bodies} - 1) / 2 + bodies * std::ssize(obstacles); }
  std::vector<double> start() const;
  // The whole number of steps nearest to a duration. It must be 1 or more.
  int steps_in(double seconds) const;
};

enum class Premises : std::uint8_t { required, reported };

// `origin` names the text in messages. Each override is "KEY=VALUE".
Problem parse_problem(std::string text, const std::string& origin, const std::vector<std::string>& overrides = {},
                      Premises premises = Premises::required);

}  // namespace phleet::host
