// Arnoldi's method: the largest eigenvalues of an operator, from its products with vectors.
#pragma once

#include "host/stability/algebra.hpp"

namespace phleet::host::stability {

template <class Scalar>
struct Arnoldi {
  using Column = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;
  using Dense = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;

  Dense basis;
  Eigenpairs ritz;   // its vectors are in the basis. Empty if a product was not finite
  Vector residuals;  // ‖A v − θ v‖ of each

  Arnoldi(const std::function<Column(const Column&)>& apply, Eigen::Index size, Eigen::Index most,
          const StopCheck& should_stop)
      : basis(size, std::min(most, size)) {
    Dense hessenberg = Dense::Zero(basis.cols(), basis.cols());
    Column next = scattered(size).normalized().template cast<Scalar>();
    double left = 1;
    Eigen::Index count = 0;
    while (count < basis.cols() && left > 0) {
      stop_if_asked(should_stop);
      if (count > 0) hessenberg(count, count - 1) = left;
      basis.col(count) = next / left;
      next = apply(basis.col(count++));
      const double length = next.norm();
      if (!std::isfinite(length)) return;
      for (int pass = 0; pass < 2; ++pass) {
        const Column parts = basis.leftCols(count).adjoint() * next;
        next.noalias() -= basis.leftCols(count) * parts;
        hessenberg.col(count - 1).head(count) += parts;
      }
      left = next.norm() > 1e-14 * length && count < size ? next.norm() : 0;
    }
    basis.conservativeResize(size, count);
    ritz = eigenpairs(hessenberg.topLeftCorner(count, count).template cast<Complex>());
    if (ritz.values.size() > 0) residuals = left * ritz.vectors.row(count - 1).cwiseAbs().transpose();
  }
};

}  // namespace phleet::host::stability
