#include "cholesky_newton.hpp"

#include <cmath>
#include <vector>

#include "golub_kahan.hpp"
#include "parallel.hpp"

namespace regtrust {
namespace {

// Rounding in the Gram matrix spoils the step by about epsilon over alpha's share of the trace.
constexpr double kSmallestShift = 1e-11;
constexpr int kMaxIterations = 50;

// p(alpha) for J scaled to unit Frobenius norm and r to unit length, so that nothing overflows.
class ShiftedSystem {
 public:
  ShiftedSystem(const DenseMap& J, const VectorIn& residual)
      : gradient(J.cols()),
        step(J.cols()),
        J_(J),
        wide_(J.rows() < J.cols()),
        gram_(J.gram(wide_)),
        factor_(gram_.rows(), gram_.cols()),
        small_(gram_.rows()),
        image_(J.rows()) {
    residual_scale = safe_norm(residual);
    matrix_scale = std::sqrt(gram_.trace());
    residual_ = residual / residual_scale;
    gram_ *= 1 / square(matrix_scale);
    adjoint(residual_, gradient);
  }

  bool solve(double alpha) {
    factor_ = gram_;
    factor_.diagonal().array() += alpha;
    if (!factor_cholesky(factor_)) return false;
    if (square(factor_.diagonal().minCoeff()) < 0.5 * kSmallestShift) return false;
    correction(residual_, step);
    return true;
  }

  // p'(J'J + alpha I)^-1 p, which is minus half the derivative of |p|^2.
  double curvature() {
    if (!wide_) {
      small_ = step;
      lower().solveInPlace(small_);
      return small_.squaredNorm();
    }
    forward(step, image_);
    lower().solveInPlace(image_);
    lower().solveInPlace(small_);
    return small_.dot(image_);
  }

  // Recovers the digits of a Gauss-Newton step that the normal equations lost.
  void refine() {
    Vector change(step.size());
    for (int pass = 0; pass < 2; ++pass) {
      forward(step, image_);
      image_ += residual_;
      correction(image_, change);
      step += change;
    }
  }

  double residual_scale, matrix_scale;
  Vector gradient, step;

 private:
  Eigen::TriangularView<Matrix, Eigen::Lower> lower() {
    return factor_.triangularView<Eigen::Lower>();
  }
  void forward(const Vector& v, Vector& out) const {
    J_.apply(v, out);
    out /= matrix_scale;
  }
  void adjoint(const Vector& w, Vector& out) const {
    J_.apply_adjoint(w, out);
    out /= matrix_scale;
  }
  void correction(const Vector& residual, Vector& out) {
    if (wide_) {
      small_ = -residual;
    } else if (&residual == &residual_) {
      small_ = -gradient;
    } else {
      adjoint(residual, small_);
      small_ = -small_;
    }
    lower().solveInPlace(small_);
    factor_.transpose().triangularView<Eigen::Upper>().solveInPlace(small_);
    if (wide_) {
      adjoint(small_, out);
    } else {
      out = small_;
    }
  }

  const DenseMap& J_;
  const bool wide_;
  Matrix gram_, factor_;
  Vector residual_, small_, image_;
};

}  // namespace

Step cholesky_newton(const DenseMap& J, const VectorIn& residual, double radius, double rtol,
                     double guess) {
  ShiftedSystem system(J, residual);
  const double unit = system.residual_scale / system.matrix_scale;
  const double alpha_unit = square(system.matrix_scale), bound = radius / unit;
  const double slope = system.gradient.norm();
  std::vector<double> tried;
  const auto finish = [&](Vector step, double alpha) {
    const auto count = static_cast<Index>(tried.size());
    return Step{std::move(step), alpha, count, VectorView(tried.data(), count)};
  };

  // For rank one the root is the lower bound itself, so that is set a little lower.
  double lower = std::max(0.0, slope / bound * (1 - 1e-12) - 1), upper = slope / bound;
  const bool representable = alpha_unit > 1e-280 && alpha_unit < 1e280;
  if (representable && lower > 1 / kEpsilon) {  // So short a step is steepest descent, to rounding.
    return finish(system.gradient * (-radius / slope), upper * alpha_unit);
  }
  double alpha = guess / alpha_unit;
  bool zero_tried = false;
  const double smallest = std::clamp(kEpsilon / rtol, kSmallestShift, 1e-6);
  while (representable && slope > 0 && tried.size() < kMaxIterations) {
    poll_interrupt();
    const bool try_zero =
        lower == 0 && !zero_tried && (upper < 1e3 * smallest || (alpha <= 0 && tried.size() >= 3));
    if (try_zero) {
      alpha = 0;
      zero_tried = true;
    } else {
      if (!(alpha > lower && alpha < upper)) {
        alpha = std::max(1e-3 * upper, std::sqrt(lower * upper));
      }
      if (upper <= smallest) break;
      alpha = std::max(alpha, smallest);
    }
    tried.push_back(alpha * alpha_unit);
    if (!system.solve(alpha)) continue;
    if (alpha == 0 && system.step.norm() <= bound) {
      system.refine();
      if (system.step.norm() <= bound) return finish(system.step * unit, 0);
    }
    const double length = system.step.norm();
    if (std::abs(length - bound) <= rtol * bound) {
      return finish(system.step * (unit * std::min(1.0, bound / length)), alpha * alpha_unit);
    }
    (length > bound ? lower : upper) = alpha;
    alpha += square(length) / system.curvature() * (length - bound) / bound;
  }
  // J is singular at the scale of this radius; bidiagonalization does not square its condition.
  GolubKahan subspace(J, residual);
  const Step exact = subspace.trust_region_step(radius, rtol, std::min(J.rows(), J.cols()));
  return finish(exact.step, exact.alpha);
}

}  // namespace regtrust
