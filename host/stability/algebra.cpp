#include "host/stability/algebra.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/SparseLU>
#include <random>

namespace phleet::host::stability {

Sparse sparse_of(Eigen::Index rows, Eigen::Index columns, const Entries& entries) {
  Sparse a(rows, columns);
  if (!entries.empty()) a.setFromTriplets(entries.begin(), entries.end());
  a.prune([](auto, auto, double value) { return value != 0; });
  return a;
}

void add_entries(Entries& to, const Sparse& a, Eigen::Index first_row, Eigen::Index first_column) {
  for_each_entry(a, [&](int r, int c, double value) { to.emplace_back(first_row + r, first_column + c, value); });
}

Sparse identity(Eigen::Index size) {
  Entries entries;
  for (Eigen::Index k = 0; k < size; ++k) entries.emplace_back(k, k, 1);
  return sparse_of(size, size, entries);
}

Sparse product(const Sparse& a, const Sparse& b) {
  if (a.nonZeros() == 0 || b.nonZeros() == 0) return {a.rows(), b.cols()};
  return a * b;
}

Sparse sum(const Sparse& a, const Sparse& b, double factor_of_b) {
  Sparse total = a + factor_of_b * b;
  total.prune([](auto, auto, double value) { return value != 0; });
  return total;
}

double row_norm(const Sparse& a) {
  Vector sums = Vector::Zero(a.rows());
  for_each_entry(a, [&](int r, int, double value) { sums[r] += std::abs(value); });
  return a.rows() > 0 ? sums.maxCoeff() : 0;
}

std::vector<int> used_columns(const Sparse& a) {
  std::vector<bool> is_used(a.cols());
  for_each_entry(a, [&](int, int c, double) { is_used[c] = true; });
  std::vector<int> columns;
  for (int c = 0; c < a.cols(); ++c) {
    if (is_used[c]) columns.push_back(c);
  }
  return columns;
}

Vector scattered(Eigen::Index size, unsigned seed) {
  std::mt19937 bits(seed);
  Vector v(size);
  for (double& entry : v) entry = (static_cast<double>(bits()) + 0.5) / 0x1p31 - 1;
  return v;
}

// Osborne's iteration.
Vector balancing(const Sparse& a) {
  constexpr int most_sweeps = 100;
  const Sparse transposed = a.transpose();
  Vector d = Vector::Ones(a.rows());
  for (int sweep = 0, changes = 1; changes > 0 && sweep < most_sweeps; ++sweep) {
    changes = 0;
    for (int i = 0; i < a.rows(); ++i) {
      double row = 0;
      double column = 0;
      for (Sparse::InnerIterator e(a, i); e; ++e) row += e.col() == i ? 0 : std::abs(e.value()) * d[e.col()];
      for (Sparse::InnerIterator e(transposed, i); e; ++e)
        column += e.col() == i ? 0 : std::abs(e.value()) / d[e.col()];
      const double best = std::sqrt(row) / std::sqrt(column);
      if (!std::isnormal(best)) continue;
      changes += std::abs(best / d[i] - 1) > 0.02 ? 1 : 0;
      d[i] = best;
    }
  }
  for (double& entry : d) entry = std::exp2(std::round(std::log2(entry)));
  return d;
}

Sparse balanced(const Sparse& a, const Vector& d) {
  Entries entries;
  for_each_entry(a, [&](int r, int c, double value) { entries.emplace_back(r, c, value * d[c] / d[r]); });
  return sparse_of(a.rows(), a.cols(), entries);
}

// Taylor's series of φ(X) = (exp X − I) / X for a small X, and then φ(2X) = φ(X) + ½ X φ(X)². What is dropped is below
// rounding, and keeps a network's matrix sparse.
Sparse mean_exponential(const Sparse& a, double h, const StopCheck& should_stop) {
  constexpr double most_products = 1e9;
  const auto thin_product = [&](const Sparse& left, const Sparse& right, double factor) {
    stop_if_asked(should_stop);
    if (static_cast<double>(left.nonZeros()) * static_cast<double>(right.nonZeros()) >
        most_products * static_cast<double>(a.rows()))
      throw TooLarge("within one tick, too many of the plant's states act on each other. Raise sampling.rate");
    Sparse result = product(left, right) * factor;
    result.prune([](auto, auto, double value) { return !(std::abs(value) < 1e-19); });
    return result;
  };
  const double size = 2 * h * row_norm(a);
  const int doublings = size > 1 ? static_cast<int>(std::ceil(std::log2(size))) : 0;
  Sparse x = a * std::ldexp(h, -doublings);
  Sparse mean = identity(a.rows());
  Sparse term = mean;
  for (int k = 2; term.nonZeros() > 0; ++k) {
    term = thin_product(term, x, 1.0 / k);
    mean = sum(mean, term);
  }
  for (int k = 0; k < doublings; ++k, x *= 2) mean = sum(mean, thin_product(product(x, mean), mean, 0.5));
  return mean;
}

ComplexVector eigenvalues(const Eigen::MatrixXd& a) {
  if (!a.allFinite()) return {};
  const Eigen::EigenSolver<Eigen::MatrixXd> solver(a, false);
  if (solver.info() == Eigen::Success) return solver.eigenvalues();
  return eigenpairs(a.cast<Complex>()).values;  // whose shifts stall on other matrices
}

Eigenpairs eigenpairs(const Eigen::MatrixXcd& a) {
  if (a.size() == 0 || !a.allFinite()) return {};
  const double size = std::max(a.cwiseAbs().maxCoeff(), 1e-300);
  const Eigen::ComplexEigenSolver<Eigen::MatrixXcd> solver(a * (1 / size));
  if (solver.info() != Eigen::Success) return {};
  return {solver.eigenvalues() * size, solver.eigenvectors()};
}

template <class Scalar>
struct Factors<Scalar>::Lu : Eigen::SparseLU<Eigen::SparseMatrix<Scalar>> {};

template <class Scalar>
Factors<Scalar>::Factors(std::initializer_list<Term> terms, bool transposed) : lu(std::make_unique<Lu>()) {
  const Eigen::Index size = terms.begin()->matrix->rows();
  std::vector<Eigen::Triplet<Scalar>> entries;
  for (const Term& term : terms) {
    for_each_entry(*term.matrix, [&](int r, int c, double value) {
      entries.emplace_back(transposed ? c : r, transposed ? r : c, term.factor * value);
    });
  }
  Eigen::SparseMatrix<Scalar> a(size, size);
  a.setFromTriplets(entries.begin(), entries.end());
  lu->compute(a);
}

template <class Scalar>
Factors<Scalar>::~Factors() = default;

template <class Scalar>
auto Factors<Scalar>::solve(const Column& b) const -> Column {
  if (lu->info() != Eigen::Success) return Column::Constant(b.size(), NAN);
  return lu->solve(b);
}

template class Factors<double>;
template class Factors<Complex>;

}  // namespace phleet::host::stability
