#include "golub_kahan.hpp"

#include <cmath>

#include "dense.hpp"
#include "parallel.hpp"

namespace regtrust {
namespace {

// The gradient of the subproblem, as a share of alpha |p|, bounds the step's relative error.
constexpr double kOptimality = 1e-5;
// A vector that keeps this share of its length has lost no digits, and needs no second pass.
constexpr double kLittleLost = 0.7;

// Minimizes |e1 + B y|^2 + alpha |y|^2 by Givens rotations; returns y'(B'B + alpha I)^-1 y.
double solve_bidiagonal(const Vector& diagonal, const Vector& below, double alpha, Vector& y) {
  const Index k = below.size();
  Vector pivots(k), above(k);
  double pending = diagonal[0], right = -1;
  for (Index i = 0; i < k; ++i) {
    const double damped = std::sqrt(square(pending) + alpha);
    right *= pending / damped;
    pivots[i] = std::sqrt(square(damped) + square(below[i]));
    const double cosine = damped / pivots[i], sine = below[i] / pivots[i];
    above[i] = sine * diagonal[i + 1];
    pending = cosine * diagonal[i + 1];
    y[i] = cosine * right;
    right *= -sine;
  }
  for (Index i = k - 1; i >= 0; --i)
    y[i] = (y[i] - (i + 1 < k ? above[i] * y[i + 1] : 0)) / pivots[i];
  double curvature = 0, w = 0;
  for (Index i = 0; i < k; ++i) {
    w = (y[i] - (i ? above[i - 1] * w : 0)) / pivots[i];
    curvature += w * w;
  }
  return curvature;
}

}  // namespace

GolubKahan::GolubKahan(const LinearMap& J, const VectorIn& residual)
    : J_(J), U_(J.rows(), 8), V_(J.cols(), 8), residual_norm_(safe_norm(residual)) {
  exhausted_ = residual_norm_ == 0;
  if (exhausted_) return;
  U_.col(0) = residual / residual_norm_;
  Vector v(J.cols());
  J.apply_adjoint(U_.col(0), v);
  exhausted_ = !append(V_, 0, v, diagonal_);
}

bool GolubKahan::append(Matrix& basis, Index column, Vector& direction,
                        std::vector<double>& lengths) {
  if (column > 0) {
    const DenseMap earlier(basis.data(), basis.rows(), column, false);
    Vector overlaps(column), part(basis.rows());
    for (int pass = 0; pass < 2; ++pass) {
      const double before = safe_norm(direction);
      earlier.apply_adjoint(direction, overlaps);
      earlier.apply(overlaps, part);
      direction -= part;
      if (safe_norm(direction) > kLittleLost * before) break;
    }
  }
  const double length = safe_norm(direction);
  largest_ = std::max(largest_, length);
  const bool independent = column < basis.rows() && length > 100 * kEpsilon * largest_;
  lengths.push_back(independent ? length : 0);
  if (!independent) return false;
  if (column == basis.cols()) basis.conservativeResize(Eigen::NoChange, column + column / 2);
  basis.col(column) = direction / length;
  return true;
}

void GolubKahan::extend(Index wanted) {
  Vector u(J_.rows()), v(J_.cols());
  for (Index k = size(); k < wanted && !exhausted_; ++k) {
    poll_interrupt();
    J_.apply(V_.col(k), u);
    u -= diagonal_[k] * U_.col(k);
    if (!append(U_, k + 1, u, below_)) {
      diagonal_.push_back(0);
      exhausted_ = true;
      break;
    }
    J_.apply_adjoint(U_.col(k + 1), v);
    v -= below_[k] * V_.col(k);
    exhausted_ = !append(V_, k + 1, v, diagonal_);
  }
}

Matrix GolubKahan::bidiagonal() const {
  Matrix B = Matrix::Zero(size() + 1, size());
  for (Index i = 0; i < size(); ++i) {
    B(i, i) = diagonal_[i];
    B(i + 1, i) = below_[i];
  }
  return B;
}

Vector GolubKahan::expand(const VectorIn& y) const { return V_.leftCols(y.size()) * y; }

Step GolubKahan::trust_region_step(double radius, double rtol, Index max_size) {
  // Newton's iterations are cheap here, so the caller's tolerance is only an upper limit.
  const double tolerance = std::min(rtol, 1e-10);
  for (extend(1); size() > 0; extend(std::min(max_size, size() + 1 + size() / 8))) {
    const Index k = size();
    const Vector diagonal = VectorView(diagonal_.data(), k + 1) / largest_;
    const Vector below = VectorView(below_.data(), k) / largest_;
    const double unit = residual_norm_ / largest_, bound = radius / unit;
    if (diagonal[0] * kEpsilon > bound) {  // So short a step is steepest descent, to rounding.
      return {-radius * V_.col(0), diagonal[0] / bound * square(largest_), k, {}};
    }
    Vector y(k);
    double alpha = 0;
    // From the left of its root, Newton's method on this concave equation cannot overshoot.
    for (int iteration = 0; iteration < 200; ++iteration) {
      const double curvature = solve_bidiagonal(diagonal, below, alpha, y), length = y.norm();
      if (length <= bound * (1 + tolerance)) break;
      alpha += square(length) / curvature * (length - bound) / bound;
    }
    const double gradient = std::abs(diagonal[k] * below[k - 1] * y[k - 1]);
    const double enough =
        std::max(std::min(rtol, kOptimality) * alpha * y.norm(), kEpsilon * 1e-3 * diagonal[0]);
    if (exhausted_ || k >= max_size || gradient <= enough) {
      y *= unit * std::min(1.0, bound / y.norm());
      return {expand(y), alpha * square(largest_), k, {}};
    }
  }
  return {Vector::Zero(J_.cols()), 0, 0, {}};
}

}  // namespace regtrust
