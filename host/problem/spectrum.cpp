#include "host/problem/spectrum.hpp"

#include <Eigen/Eigenvalues>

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

Stretch stretch(const Matrix& a) {
  const double scale = largest_entry(a);
  if (scale == 0) return {};
  const Eigen::MatrixXd m = dense(a) / scale;
  if (!m.allFinite()) return {NAN, NAN};
  const Eigen::VectorXd squares = eigenvalues(m.transpose() * m);
  return {a.rows < a.columns ? 0 : scale * std::sqrt(std::max(squares[0], 0.0)),
          scale * std::sqrt(squares[a.columns - 1])};
}

}  // namespace phleet::host
