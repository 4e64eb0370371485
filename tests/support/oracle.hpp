// docs/model.md, written out slowly and plainly. It shares no arithmetic with the kernels, and gets
// the energies' gradients by the complex step, not by hand.
#pragma once

#include <complex>
#include <functional>

#include "tests/support/fixtures.hpp"

namespace phleet::tests {

class Oracle {
 public:
  // The scenario must be whole. Its start is not used.
  Oracle(const host::Problem& source, const host::Weights& all, host::Scenario world = {});

  struct Field {
    Vector rate;
    Vector input;  // [M, m]
    double energy;
  };
  Field field(const Vector& z, int step) const;

  // Without the smoothness.
  Loss loss(const Vector& start) const;
  double smoothness() const;
  Run evaluate(const Vector& start) const;
  // The closed-loop state at the horizon, with the training integrator, if `kick` is added to it at a step.
  Vector end_after_kick(const Vector& start, int step, const Vector& kick) const;

 protected:
  using Complex = std::complex<double>;
  using Complexes = std::vector<Complex>;
  struct Substep {
    Vector z;
    double effort;
    double error;
  };
  struct Signals {
    Vector gradient;  // of the total energy
    Vector y;         // [M, m]
    Vector sensed{};  // the force of [sensing], [M, m]
  };
  struct Radio {
    std::vector<Signals> sent;   // at each tick so far
    std::vector<Signals> heard;  // by each node
  };

  static Complex sigma(kernels::Activation activation, Complex s);
  double at(const std::string& tensor, std::initializer_list<int> index) const;
  Complexes network(int slice, int i, Complexes v) const;
  Vector pair_network(Vector v) const;
  double sensing_gain(int which) const;
  // Calls f(i, j or −1 for an obstacle, the way to i from there, d) for each body and each other thing.
  template <class F>
  void for_each_meeting(const Vector& z, F&& f) const;
  Vector sensing_force(const Vector& z, const Vector& y) const;  // [M, m]
  double sensing_energy(const Vector& z) const;
  Complex energy(const Complexes& z, int slice) const;
  void add_controller(const Vector& gradient, const Vector& y, Field& field) const;
  int slice_of(int step) const;
  Signals signals(const Vector& z, int step) const;
  Field control(const Signals& from, int step) const;
  Field sampled_control(const Vector& z, Signals now, int step, Radio& radio) const;
  void add_plant(const Vector& gradient, int step, Field& field) const;
  // With `held`, the controller's state stands still.
  Substep substep(const Vector& z, int step, host::Integration integration, const Vector* held) const;
  // The sub-steps of a whole step.
  std::vector<Substep> advance(Vector z, int step, host::Integration integration, Radio& radio) const;
  // What takes a whole step, and what a state adds to the costs and the shares. Those two may move the targets.
  struct Course {
    std::function<std::vector<Substep>(const Vector& z, int step, host::Integration integration)> advance;
    std::function<double(const Vector& z, double time)> own_cost = [](const Vector&, double) { return 0; };
    std::function<Vector(const Vector& z, double time)> constraints = [](const Vector&, double) { return Vector{}; };
  };
  Loss loss_along(Vector z, const Course& course) const;
  Run run_along(Vector z, const Course& course) const;
  static double gap(const host::Obstacle& obstacle, const Vector& position);
  Vector shares_of_bounds(const Vector& z) const;
  Vector closed_loop(Vector start) const;
  double state_cost(const Vector& z) const;
  // `owners` gets each one's two nodes; for an obstacle, the body twice.
  Vector distances(const Vector& from, const Vector& to, std::vector<host::Pair>* owners = nullptr) const;

  host::Problem problem;  // with the scenario's targets, and its factors in the matrices
  host::WeightLayout layout;
  Vector weights;
  host::Scenario scenario;
};

}  // namespace phleet::tests
