// A validated problem, in the terms of docs/model.md.
#pragma once

#include <array>
#include <cmath>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "kernels/interface/crowd.hpp"
#include "kernels/interface/job.hpp"

namespace phleet::kernels {
template <class Real>
class FlatModel;
}

namespace phleet::host {

class Document;
struct PlantForm;
struct Problem;

using Names = std::vector<std::string>;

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
inline const Names integrator_names{"euler", "midpoint", "rk4", "dopri5"};
inline const Names controller_names{"port_hamiltonian", "mlp", "none"};
inline const Names activation_names{"logcosh", "tanh", "softplus", "square", "linear"};
inline const Names gain_names{"pull", "softness", "drag", "barrier", "brake", "steering"};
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
  double anchor = 0;  // in the problem's units
  double anchor_in_scales = 0;
  std::vector<double> initial_state;
  std::vector<double> damping;
  std::vector<double> feedthrough;  // empty unless there is a tensor F.local
  std::vector<Layer> layers;        // an MLP's last one included
  int inputs = 0;                   // of the first layer
  Names trained;
  Neighbourhoods linked;   // within matrix_hops
  Neighbourhoods sources;  // of each node's network
  std::vector<Pair> pairs;

  int output_width() const { return layers.empty() ? inputs : layers.back().out; }
};

// The units in which the controller's settings are read, and its weights are trained. All are 1 if they are off.
struct Scales {
  double energy = 1;
  double time = 1;
  double cost = 1;
  std::vector<double> outputs{};  // [M, m], or empty if they are off

  bool are_on() const { return !outputs.empty(); }
  // An input times its output is a power.
  double input_for(double output) const { return energy / time / output; }
  bool operator==(const Scales&) const = default;
};

enum class ScalesKey : std::uint8_t { automatic, off, table };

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
  double bounds_weight = 0;
  double bounds_from = 0.8;
};

struct DisturbanceSpec {
  kernels::DisturbanceTiming timing;
  std::vector<double> amplitudes;  // [p], or empty for none

  // How many levels can act in so many steps.
  int levels_in(int steps) const;
};

struct SamplingSpec {
  double rate = 0;  // 0 if the controller is continuous
  int ticks = 1;    // in a step
  double delay = 0;
  int delay_ticks = 0;
  double loss = 0;
  std::vector<double> noise;  // [m], or empty for none
};

// Rounded up.
double ticks_of_delay(double delay, double rate);

struct SensingSpec {
  double range = 0;  // 0 if nothing is sensed
  double cushion = 0;
  double speed = 0;
  std::array<double, kernels::Gain::count> gains{};
  std::vector<Layer> layers;  // the last one included
  Names trained;
  bool in_training = true;
  bool is_suspended = false;  // it has its weights, but does not act
};

struct MissionSpec {
  std::vector<double> low;  // both empty for none
  std::vector<double> high;
  double spacing = 0;
};

struct TrainingSpec {
  std::int64_t epochs = 0;
  std::int64_t batch = 0;
  bool batch_from_file = false;
  bool uses_soap = false;
  double learning_rate = 0;
  double link_rate = 1;  // a factor on it for J, Rc, K and F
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
  std::vector<int> slice_of_step;  // empty where the slices share the steps evenly
  Integration integration;         // in training
  Integration evaluation;          // the least; see StepCheck
  bool sets_integrator = false;
  bool sets_evaluation_substeps = false;

  std::vector<Node> nodes;
  std::map<std::string, int> node_of_name;
  std::vector<Coupling> couplings;
  std::vector<TermWriter> terms;
  Names unproven_terms;  // the keys of those that may add energy
  int states = 0;        // of all nodes
  int n = 0;             // the most states, ports and entries of a disturbance of any node
  int m = 0;
  int p = 0;
  int factors = kernels::Factor::parameters;  // see kernels::Sizes
  int bodies = 0;
  int dimensions = 0;

  int output_radius = 1;
  int state_radius = 1;
  ControllerSpec controller;
  Scales scales;
  ScalesKey scales_key = ScalesKey::automatic;
  Scales set_in_key{0, 0, 0};  // what a table leaves out is 0, and follows the weights or else the plant
  std::string scales_doubt;
  std::vector<double> state_sizes;  // a typical error of each state; empty if the problem is near 1

  SensingSpec sensing;
  MissionSpec missions;

  double safe_distance = 0;
  double arrival = 0;
  std::vector<Obstacle> obstacles;
  LossSpec loss;
  TrainingSpec training;
  double radius = 0;
  kernels::Perturbation shape{};

  bool has_expressions = false;
  bool has_spread = false;
  bool has_input_limits = false;
  std::int64_t bounded_states = 0;
  DisturbanceSpec disturbance;
  SamplingSpec sampling;

  // Broken premises of the guarantee, as messages. Only `check` loads such a problem.
  std::vector<std::string> violations;
  std::vector<std::string> warnings;
  std::vector<std::string> doubts;  // those of the warnings that mean that its figures may be wrong

  int node_count() const { return static_cast<int>(nodes.size()); }
  int closed_loop_states() const { return states + node_count() * controller.q; }
  double step() const { return duration / steps; }
  int slice_of(int step) const;  // up to `steps`
  bool has_distances() const { return bodies >= 2 || (bodies == 1 && !obstacles.empty()); }
  // Of two bodies, or of a body and an obstacle.
  std::int64_t pair_count() const { return bodies * (std::int64_t{bodies} - 1) / 2 + bodies * std::ssize(obstacles); }
  // More than rounding alone can cost.
  double negligible_cost() const { return 1e-6 * scales.cost; }
  bool has_bounds() const { return bounded_states > 0; }
  bool is_sampled() const { return sampling.rate > 0; }
  bool has_disturbance() const { return !disturbance.amplitudes.empty(); }
  bool is_disturbed() const;  // whether that can ever be other than 0
  bool has_sensing_weights() const { return sensing.range > 0; }
  bool senses() const { return has_sensing_weights() && !sensing.is_suspended; }
  bool has_missions() const { return !missions.low.empty(); }
  // Whether bodies may go anywhere, rather than follow one choreography.
  bool is_crowd() const { return senses() || has_missions(); }
  bool has_controller() const { return controller.kind != ControllerKind::none || senses(); }
  // Whether samples differ in more than their starts.
  bool draws_world() const {
    return has_missions() || has_spread || has_disturbance() || sampling.loss > 0 || !sampling.noise.empty();
  }
  bool draws_anything() const { return radius > 0 || draws_world(); }
  // Whether it needs the kernels that know of an imperfect world, of crowds and of expressions.
  bool is_rough() const {
    return draws_world() || senses() || has_expressions || is_sampled() || has_input_limits || has_bounds() ||
           !controller.feedthrough.empty();
  }
  // The time that an integration cuts into its sub-steps: a tick, or else a step.
  double period() const { return is_sampled() ? 1 / sampling.rate : step(); }
  std::int64_t substeps_in_step(Integration of) const { return std::int64_t{sampling.ticks} * of.substeps; }
  void doubt(const std::string& warning) {
    warnings.push_back(warning);
    doubts.push_back(warning);
  }
  std::vector<double> start() const;
  std::vector<double> target() const;
  // The whole number of steps nearest to a duration. It must be 1 or more.
  int steps_in(double seconds) const;
};

enum class Premises : std::uint8_t { required, reported };

// `origin` names the text in messages. Each override is "KEY=VALUE".
Problem parse_problem(std::string text, const std::string& origin, const std::vector<std::string>& overrides = {},
                      Premises premises = Premises::required);
// Unless the overrides set them, the scales stay.
Problem with_overrides(const Problem& problem, const Names& overrides);
// The same problem with a tensor F.local, for weights that have one.
Problem with_feedthrough(Problem problem);
Problem without_controller(Problem problem);

}  // namespace phleet::host
