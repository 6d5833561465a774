#include "reduction.hpp"

#include <Eigen/Householder>
#include <cmath>

#include "parallel.hpp"

namespace regtrust {
namespace {

constexpr Index kWorthPolling = 128;  // Smaller matrices take under a millisecond.

// An entry beside the diagonal is dropped below this share of its neighbours, plus the floor.
struct Negligible {
  double share, floor;
};
// A Gram matrix of unit trace is only good to kEpsilon, and so serves noise down to about 1e-7 of
// the data. A root of one is good to the square of that.
constexpr Negligible kInGram{1e-10, kEpsilon / 8}, kInRoot{kEpsilon, 1e-30};

// Implicit QL on a symmetric tridiagonal matrix. The rotations act on two vectors only, which is
// O(n^2), where Eigen would form all n eigenvectors.
void diagonalize(Vector& diagonal, Vector& off, TwoVectors& vectors, Negligible small) {
  const Index n = diagonal.size();
  for (Index first = 0; first < n; ++first) {
    for (int sweep = 0; sweep < 60; ++sweep) {
      Index last = first;
      while (last + 1 < n &&
             std::abs(off[last]) > small.floor + small.share * (std::abs(diagonal[last]) +
                                                                std::abs(diagonal[last + 1]))) {
        ++last;
      }
      if (last == first) break;
      const double gap = (diagonal[first + 1] - diagonal[first]) / (2 * off[first]);
      double lead = diagonal[last] - diagonal[first] +
                    off[first] / (gap + std::copysign(std::sqrt(gap * gap + 1), gap));
      double sine = 1, cosine = 1, moved = 0;
      for (Index i = last - 1; i >= first; --i) {
        const double bulge = sine * off[i], kept = cosine * off[i];
        const double length = std::sqrt(bulge * bulge + lead * lead);
        off[i + 1] = length;
        sine = length > 0 ? bulge / length : 0;
        cosine = length > 0 ? lead / length : 1;
        const double entry = diagonal[i + 1] - moved;
        const double mixed = (diagonal[i] - entry) * sine + 2 * cosine * kept;
        moved = sine * mixed;
        diagonal[i + 1] = entry + moved;
        lead = cosine * mixed - kept;
        const Eigen::Vector2d next = vectors.col(i + 1);
        vectors.col(i + 1) = sine * vectors.col(i) + cosine * next;
        vectors.col(i) = cosine * vectors.col(i) - sine * next;
      }
      diagonal[first] -= moved;
      off[first] = lead;
      off[last] = 0;
    }
  }
}

// QL keeps small eigenvalues accurate when the large entries come last.
Vector diagonalize_reversed(Vector diagonal, Vector off, TwoVectors& vectors, Negligible small) {
  diagonal.reverseInPlace();
  off.head(off.size() - 1).reverseInPlace();
  vectors.rowwise().reverseInPlace();
  diagonalize(diagonal, off, vectors, small);
  return diagonal;
}

// Reflects the rows of `block` so that its first column has one entry, which is returned. The
// reflection is I - tau v v'; it leaves v in that column.
double reflect_rows(Eigen::Ref<Matrix> block, double& tau) {
  double entry;
  auto v = block.col(0);
  v.makeHouseholderInPlace(tau, entry);
  v[0] = 1;
  for (Index j = 1; j < block.cols(); ++j) block.col(j) -= (tau * v.dot(block.col(j))) * v;
  return entry;
}

}  // namespace

Vector eigenvalues(Matrix symmetric, TwoVectors& vectors) {
  const Index n = symmetric.rows();
  const double scale = std::max(symmetric.trace(), std::numeric_limits<double>::min());
  symmetric /= scale;
  // Householder tridiagonalization, by hand so that it can be interrupted and forms no Q.
  Vector off = Vector::Zero(n), product(n);
  for (Index i = 0; i + 1 < n; ++i) {
    if (n > kWorthPolling) poll_interrupt();
    const Index left = n - i - 1;
    auto v = symmetric.col(i).tail(left);
    auto p = product.head(left);
    auto trailing = symmetric.bottomRightCorner(left, left).selfadjointView<Eigen::Lower>();
    double tau;
    v.makeHouseholderInPlace(tau, off[i]);
    v[0] = 1;
    p.noalias() = trailing * (tau * v);
    p -= (0.5 * tau * p.dot(v)) * v;
    trailing.rankUpdate(v, p, -1);
    const Eigen::Vector2d overlap = tau * (vectors.rightCols(left) * v);
    vectors.rightCols(left).noalias() -= overlap * v.transpose();
  }
  return diagonalize_reversed(symmetric.diagonal(), off, vectors, kInGram).cwiseMax(0.0) * scale;
}

// The singular values of a bidiagonal matrix, with both signs, are the eigenvalues of a tridiagonal
// one that has its entries beside a zero diagonal (Golub and Kahan 1965).
Vector doubled_eigenvalues(Matrix L, TwoVectors& vectors) {
  const Index n = L.rows();
  const double scale = std::max(L.norm(), std::numeric_limits<double>::min());
  L /= scale;
  Vector off = Vector::Zero(2 * n), row(n), product(n);
  TwoVectors spread = TwoVectors::Zero(2, 2 * n);
  for (Index i = 0; i < n; ++i) {
    if (n > kWorthPolling) poll_interrupt();
    const Index left = n - i - 1;
    double tau;
    auto w = row.head(left + 1);
    w = L.row(i).tail(left + 1);
    w.makeHouseholderInPlace(tau, off[2 * i]);
    w[0] = 1;
    spread.col(2 * i) = vectors.col(i);
    if (left == 0) break;
    auto below = L.bottomRightCorner(left, left + 1);
    product.head(left).noalias() = below * (tau * w);
    below.noalias() -= product.head(left) * w.transpose();
    off[2 * i + 1] = reflect_rows(below, tau);
    const Eigen::Vector2d overlap = tau * (vectors.rightCols(left) * below.col(0));
    vectors.rightCols(left).noalias() -= overlap * below.col(0).transpose();
  }
  vectors = std::move(spread);
  return (diagonalize_reversed(Vector::Zero(2 * n), off, vectors, kInRoot) * scale)
      .array()
      .square();
}

Matrix triangular_factor(Matrix A) {
  A.transposeInPlace();
  const Index rank = std::min(A.rows(), A.cols());
  for (Index i = 0; i < rank; ++i) {
    if (rank > kWorthPolling) poll_interrupt();
    double tau;
    A(i, i) = reflect_rows(A.bottomRightCorner(A.rows() - i, A.cols() - i), tau);
  }
  return Matrix(A.topRows(rank).triangularView<Eigen::Upper>()).transpose();
}

}  // namespace regtrust
