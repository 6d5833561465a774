#include "svd.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace regtrust {
namespace {

constexpr int kMostSweeps = 40;  // Convergence is quadratic, and takes under ten.

// Overwrites A with orthonormal columns, or zeros where it has no more, and returns the triangle.
Matrix orthogonalize(Matrix& A) {
  Matrix R = Matrix::Zero(A.cols(), A.cols());
  for (Index j = 0; j < A.cols(); ++j) {
    double before = 0;
    for (int pass = 0; pass < 2; ++pass) {
      before = A.col(j).norm();
      for (Index i = 0; i < j; ++i) {
        const double overlap = A.col(i).dot(A.col(j));
        R(i, j) += overlap, A.col(j) -= overlap * A.col(i);
      }
    }
    // What a second pass still shortens by much is only rounding (Kahan's rule).
    const double length = A.col(j).norm();
    R(j, j) = length > before / 2 ? length : 0;
    A.col(j) *= R(j, j) ? 1 / length : 0;
  }
  return R;
}

// Makes the first `n` entries of two columns orthogonal; false if they are already.
bool rotate(double* a, double* b, Index n) {
  const VectorView first(a, n), second(b, n);
  const double aa = first.squaredNorm(), bb = second.squaredNorm(), ab = first.dot(second);
  if (!(std::abs(ab) > kEpsilon * std::sqrt(aa * bb) + square(square(kEpsilon)))) return false;
  const double gap = (bb - aa) / (2 * ab);
  const double tangent = std::copysign(1.0, gap) / (std::abs(gap) + std::sqrt(1 + gap * gap));
  const double c = 1 / std::sqrt(1 + tangent * tangent), s = c * tangent;
  for (Index i = 0; i < 2 * n; ++i) {
    const double own = a[i];
    a[i] = c * own - s * b[i], b[i] = s * own + c * b[i];
  }
  return true;
}

}  // namespace

UnitSvd unit_svd(Matrix A) {
  const Index n = A.cols();
  UnitSvd out{Matrix::Zero(A.rows(), n), Vector(n), RowMatrix(n, n), Vector(n)};
  for (Index j = 0; j < n; ++j) {
    const double size = A.col(j).norm();
    out.sizes[j] = size > 0 ? size : kInfinity;
    A.col(j) *= 1 / out.sizes[j];
  }
  Matrix turned(2 * n, n);  // The triangle, above the rotations that it has taken.
  turned << orthogonalize(A), Matrix::Identity(n, n);
  for (int sweep = 0, moved = true; moved && sweep < kMostSweeps; ++sweep) {
    moved = false;
    for (Index j = 1; j < n; ++j) {
      for (Index i = 0; i < j; ++i) moved |= rotate(&turned(0, i), &turned(0, j), n);
    }
  }
  const Vector values = turned.topRows(n).colwise().norm();
  std::vector<Index> order(n);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return values[a] > values[b]; });
  for (Index k = 0; k < n; ++k) {
    const Index j = order[k];
    out.values[k] = values[j], out.Vt.row(k) = turned.col(j).tail(n);
    for (Index i = 0; i < n && values[j] > 0; ++i)
      out.U.col(k) += turned(i, j) / values[j] * A.col(i);
  }
  return out;
}

}  // namespace regtrust
