// docs/model.md, written out slowly and plainly. It shares no arithmetic with the kernels, and gets
// the energies' gradients by the complex step, not by hand.
#pragma once

#include <complex>

#include "tests/support/fixtures.hpp"

namespace phleet::tests {

class Oracle {
 public:
  Oracle(const host::Problem& source, const host::Weights& all)
      : problem(source), layout(source), weights(all.values) {}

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

 private:
  using Complex = std::complex<double>;
  using Complexes = std::vector<Complex>;
  struct Substep {
    Vector z;
    double effort;
    double error;
  };

  double at(const std::string& tensor, std::initializer_list<int> index) const;
  Complexes network(int slice, int i, Complexes v) const;
  Complex energy(const Complexes& z, int slice) const;
  void add_controller(const Vector& gradient, const Vector& y, Field& field) const;
  Substep substep(const Vector& z, int step, host::Integration integration) const;
  Vector closed_loop(Vector start) const;
  double state_cost(const Vector& z) const;
  Vector distances(const Vector& from, const Vector& to) const;

  const host::Problem& problem;
  host::WeightLayout layout;
  Vector weights;
};

}  // namespace phleet::tests
