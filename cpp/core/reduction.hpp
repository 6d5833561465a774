// Eigenvalues, and the coordinates of two vectors in the eigenbasis, without forming that basis.
#pragma once

#include "types.hpp"

namespace regtrust {

using TwoVectors = Eigen::Matrix<double, 2, Eigen::Dynamic>;

// Of a symmetric matrix, given as its lower triangle. Each eigenvalue's error is a rounding of the
// largest.
Vector eigenvalues(Matrix symmetric, TwoVectors& vectors);

// Of LL' for a square L, with errors that are a rounding of the largest singular value of L. Each
// eigenvalue comes twice, and each copy has half the squares of the vectors' coordinates.
Vector doubled_eigenvalues(Matrix L, TwoVectors& vectors);

// A lower triangular or trapezoidal L with LL' = AA', by Householder reflections.
Matrix triangular_factor(Matrix A);

}  // namespace regtrust
