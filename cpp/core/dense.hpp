// Threaded dense linear algebra: products, Gram matrices and Cholesky factors.
#pragma once

#include "linear_map.hpp"

namespace regtrust {

// A view of a matrix stored by columns or, when `transposed`, by rows.
class DenseMap final : public LinearMap {
 public:
  DenseMap(const double* data, Index rows, Index cols, bool transposed)
      : stored_(data, transposed ? cols : rows, transposed ? rows : cols),
        transposed_(transposed) {}
  explicit DenseMap(const Matrix& matrix)
      : DenseMap(matrix.data(), matrix.rows(), matrix.cols(), false) {}

  Index rows() const override { return transposed_ ? stored_.cols() : stored_.rows(); }
  Index cols() const override { return transposed_ ? stored_.rows() : stored_.cols(); }
  void apply(const VectorIn& v, VectorOut out) const override { multiply(transposed_, v, out); }
  void apply_adjoint(const VectorIn& w, VectorOut out) const override {
    multiply(!transposed_, w, out);
  }

  // The lower triangle of J'J, or of JJ' when `wide`.
  Matrix gram(bool wide) const;

 private:
  void multiply(bool transpose, const VectorIn& v, VectorOut out) const;

  Eigen::Map<const Matrix> stored_;
  bool transposed_;
};

// Overwrites the lower triangle with its Cholesky factor, and spoils the upper one. Returns false
// if the matrix is not positive definite.
bool factor_cholesky(Matrix& matrix);

// Solves with a symmetric matrix plus a diagonal, or throws if that is not positive definite.
class Cholesky {
 public:
  Cholesky(const MatrixIn& matrix, const VectorIn& shifts);
  explicit Cholesky(Matrix lower_factor) : factor_(std::move(lower_factor)) {}
  RowMatrix solve(const RowsIn& right) const;  // For each row of `right`.

 private:
  Matrix factor_;
};

// out = AB, for an A of few rows. Unlike a library's product, it makes no copy of B.
void multiply_wide(const RowsIn& A, const RowsIn& B, RowsOut out);

double dot(const VectorIn& a, const VectorIn& b);

// Orthonormal rows that span the given rows, to within `tolerance` times the longest of them.
RowMatrix row_basis(RowMatrix rows, double tolerance);

}  // namespace regtrust
