// docs/any-plant.md, written out for driven_problem(). Its equations are C++, so it shares no parser with the product.
#pragma once

#include <deque>

#include "tests/support/driven_problems.hpp"
#include "tests/support/oracle.hpp"

namespace phleet::tests {

class DrivenOracle : Oracle {
 public:
  DrivenOracle(const host::Problem& source, const host::Weights& all, host::Scenario world);

  Loss loss(const Vector& start);
  Run evaluate(const Vector& start);
  using Oracle::smoothness;

 private:
  // Each has room for every node: two inputs, and one entry of memory.
  struct Action {
    Vector xi_rate;  // in its places in z
    Vector a;
    Vector memory_rate;
    double effort = 0;
  };
  struct Inflows {
    Vector pull;
    Vector load;
  };

  double drawn(int i, const std::string& name, double otherwise = 1) const;
  double gain(const std::string& name) const;
  double mass_of(int i) const;
  double velocity_of_mass(const Vector& z, int axis) const;
  void move_targets(double time);
  Inflows inflows(const Vector& z, const Vector& force, double time) const;
  Signals measure(const Vector& z, int step, double time) const;
  Action drive(const Vector& z, const Field& commands, double time) const;
  Vector rate(const Vector& z, const Vector& arrived, int step, double time) const;
  Substep substep(const Vector& z, int step, double time, host::Integration integration, const Action* held);
  std::vector<Substep> advance(Vector z, int step, host::Integration integration);
  // Back to time 0. A state is x, ξ, the memory and then b.
  Vector begin(const Vector& start);
  Course course();

  host::Problem stated;  // the base's has no limits, as those come after the drive
  Vector fixed_targets;
  int first_memory;
  int first_lag;
  Radio radio;
  std::deque<Vector> on_their_way;
};

}  // namespace phleet::tests
