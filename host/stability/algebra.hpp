// The linear algebra of this folder. Eigen's solvers are slow to compile, so they all lie behind this header.
#pragma once

#include <Eigen/SparseCore>
#include <complex>
#include <functional>
#include <memory>
#include <phleet/errors.hpp>
#include <vector>

namespace phleet::host::stability {

using Complex = std::complex<double>;
using Sparse = Eigen::SparseMatrix<double, Eigen::RowMajor>;
using Entries = std::vector<Eigen::Triplet<double>>;
using Vector = Eigen::VectorXd;
using ComplexVector = Eigen::VectorXcd;
using StopCheck = std::function<bool()>;

// A matrix would not fit the memory or the time that is allowed for it.
struct TooLarge : RunError {
  using RunError::RunError;
};

inline void stop_if_asked(const StopCheck& should_stop) {
  if (should_stop && should_stop()) throw Stopped();
}

// Calls f(row, column, value).
template <class F>
void for_each_entry(const Sparse& a, F&& f) {
  for (int r = 0; r < a.rows(); ++r) {
    for (Sparse::InnerIterator entry(a, r); entry; ++entry) f(r, static_cast<int>(entry.col()), entry.value());
  }
}

// to += A v. Eigen's own product would start threads that the user has not allowed.
template <class Column>
void add_product(const Sparse& a, const Column& v, Column& to) {
  for (int r = 0; r < a.rows(); ++r) {
    typename Column::Scalar total = to[r];
    for (Sparse::InnerIterator entry(a, r); entry; ++entry) total += entry.value() * v[entry.col()];
    to[r] = total;
  }
}

// Entries in one place are added, and zeros are left out.
Sparse sparse_of(Eigen::Index rows, Eigen::Index columns, const Entries& entries);
void add_entries(Entries& to, const Sparse& a, Eigen::Index first_row, Eigen::Index first_column);
Sparse identity(Eigen::Index size);
Sparse product(const Sparse& a, const Sparse& b);
Sparse sum(const Sparse& a, const Sparse& b, double factor_of_b = 1);
double row_norm(const Sparse& a);  // the greatest sum of a row's magnitudes
// Those that have an entry, rising.
std::vector<int> used_columns(const Sparse& a);

// The same for each seed, and without any pattern that nodes might share. Entries are within ±1.
Vector scattered(Eigen::Index size, unsigned seed = 0);

// The d for which diag(d)⁻¹ A diag(d) has rows as large as its columns, in powers of 2. That undoes the states' units.
Vector balancing(const Sparse& a);
Sparse balanced(const Sparse& a, const Vector& d);

// (1/h) ∫ exp(A t) dt from 0 to h. Throws TooLarge.
Sparse mean_exponential(const Sparse& a, double h, const StopCheck& should_stop);

// Empty if the iteration does not converge.
ComplexVector eigenvalues(const Eigen::MatrixXd& a);
struct Eigenpairs {
  ComplexVector values;
  Eigen::MatrixXcd vectors;  // of length 1
};
Eigenpairs eigenpairs(const Eigen::MatrixXcd& a);

// The LU factors of Σ factor · matrix.
template <class Scalar>
class Factors {
 public:
  using Column = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;
  struct Term {
    Scalar factor;
    const Sparse* matrix;
  };

  explicit Factors(std::initializer_list<Term> terms, bool transposed = false);
  ~Factors();
  Factors(const Factors&) = delete;
  Factors& operator=(const Factors&) = delete;

  // Not finite if the matrix is singular.
  Column solve(const Column& b) const;

 private:
  struct Lu;
  std::unique_ptr<Lu> lu;
};

}  // namespace phleet::host::stability
