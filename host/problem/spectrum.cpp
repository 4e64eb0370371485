#include "host/problem/spectrum.hpp"

#include <Eigen/Eigenvalues>
#include <phleet/errors.hpp>
#include <utility>

namespace phleet::host {
namespace {

Eigen::MatrixXd dense(const Matrix& a) {
  return Eigen::Map<const Eigen::MatrixXd>(a.entries.data(), a.columns, a.rows).transpose();
}

Eigen::VectorXd eigenvalues(const Eigen::MatrixXd& symmetric) {
  return Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd>(symmetric, Eigen::EigenvaluesOnly).eigenvalues();
}

}  // namespace

double largest_entry(const Matrix& a) {
  double largest = 0;
  for (const double entry : a.entries) largest = std::max(largest, std::abs(entry));
  return largest;
}

double unskewness(const Matrix& a) {
  const Eigen::MatrixXd m = dense(a);
  return (m + m.transpose()).cwiseAbs().maxCoeff();
}

double least_eigenvalue(const Matrix& a) {
  const Eigen::MatrixXd m = dense(a);
  return eigenvalues((m + m.transpose()) / 2)[0];
}

Matrix eigenvectors(const Matrix& symmetric) {
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(dense(symmetric));
  Matrix rows = symmetric;
  std::copy_n(solver.eigenvectors().data(), rows.entries.size(), rows.entries.begin());
  return rows;
}

Stretch stretch(const Matrix& a) {
  const double scale = largest_entry(a);
  if (scale == 0) return {};
  const Eigen::MatrixXd m = dense(a) / scale;
  if (!m.allFinite()) return {NAN, NAN};
  const Eigen::VectorXd squares = eigenvalues(m.transpose() * m);
  return {a.rows < a.columns ? 0 : scale * std::sqrt(std::max(squares[0], 0.0)),
          scale * std::sqrt(squares[a.columns - 1])};
}

// Lanczos's method on AᵀA, until ten more steps no longer raise the greatest eigenvalue.
double greatest_stretch(const Matrix& a, const std::function<bool()>& should_stop) {
  constexpr int most_columns_at_once = 512;
  const double scale = largest_entry(a);
  if (a.columns <= most_columns_at_once || scale == 0) return stretch(a).greatest;
  const Eigen::MatrixXd m = dense(a) / scale;
  Eigen::MatrixXd basis(a.columns, a.columns);
  Eigen::VectorXd diagonal(a.columns);
  Eigen::VectorXd beside(a.columns);
  // A start without any pattern that the nodes might share.
  Eigen::VectorXd next = Eigen::VectorXd::LinSpaced(a.columns, 1, a.columns).array().square().sin();
  double greatest = 0;
  for (int k = 0;; ++k) {
    if (should_stop && should_stop()) throw Stopped();
    basis.col(k) = next.normalized();
    next = m.transpose() * (m * basis.col(k));
    diagonal[k] = next.dot(basis.col(k));
    for (int pass = 0; pass < 2; ++pass) next -= basis.leftCols(k + 1) * (basis.leftCols(k + 1).transpose() * next);
    beside[k] = next.norm();
    const bool is_whole = k + 1 == a.columns || !(beside[k] > 1e-14 * diagonal.head(k + 1).maxCoeff());
    if (!is_whole && k % 10 != 9) continue;
    Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
    solver.computeFromTridiagonal(diagonal.head(k + 1), beside.head(k), Eigen::EigenvaluesOnly);
    const double before = std::exchange(greatest, solver.eigenvalues()[k]);
    if (is_whole || greatest - before <= 1e-14 * greatest) return scale * std::sqrt(greatest);
  }
}

}  // namespace phleet::host
