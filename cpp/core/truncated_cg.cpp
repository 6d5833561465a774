#include "truncated_cg.hpp"

#include <cmath>

#include "parallel.hpp"

namespace regtrust {
namespace {

// The distance from p, along the unit vector of `direction`, to the sphere of this radius.
double distance_to_boundary(const Vector& p, const Vector& direction, double radius) {
  const double along = p.dot(direction) / direction.norm() / radius;
  const double room = std::max(0.0, 1 - square(p.norm() / radius));
  return radius * room / (along + std::sqrt(square(along) + room));
}

}  // namespace

Step truncated_cg(const LinearMap& J, const VectorIn& residual, double radius, double eta,
                  Index max_iterations, InnerStop rule) {
  Step result{Vector::Zero(J.cols()), kNaN, 0, {}};
  const double residual_scale = safe_norm(residual);
  if (residual_scale == 0) return result;
  // The residual and the first gradient are scaled to unit length, so that nothing overflows.
  Vector r = residual / -residual_scale, gradient(J.cols()), image(J.rows());
  J.apply_adjoint(r, gradient);
  const double matrix_scale = safe_norm(gradient);
  if (matrix_scale == 0) return result;
  gradient /= matrix_scale;
  const double unit = residual_scale / matrix_scale, bound = radius / unit;

  Vector& p = result.step;
  Vector direction = gradient;
  Vector w = rule == InnerStop::kMonotone ? r : Vector();  // direction = J'w
  double gradient2 = 1, misfit2 = 1, sigma = 1, matrix_norm2 = 0;
  while (result.iterations < max_iterations) {
    if (result.iterations % 16 == 15 || J.cols() > 256) poll_interrupt();
    J.apply(direction, image);
    image /= matrix_scale;
    const double curvature = image.squaredNorm(), direction_norm = direction.norm();
    if (!(curvature > 0)) break;
    matrix_norm2 = std::max(matrix_norm2, curvature / square(direction_norm));
    double length = gradient2 / curvature;
    const double decrease = length * gradient2, next2 = std::max(0.0, misfit2 - decrease);
    if (w.size() && result.iterations && misfit2 + next2 <= square(eta) * w.norm() / sigma) break;
    ++result.iterations;

    bool last = rule == InnerStop::kBacktrack && next2 < square(eta);
    if (last) length *= 1 - std::sqrt((square(eta) - next2) / decrease);
    if ((p + length * direction).norm() >= bound) {
      if (result.iterations == 1) return {radius * direction, kNaN, 1, {}};
      length = distance_to_boundary(p, direction, bound) / direction_norm;
      last = true;
    }
    p += length * direction;
    if (last) break;

    r -= length * image;
    misfit2 = r.squaredNorm();
    if (!w.size() && misfit2 <= square(eta)) break;
    J.apply_adjoint(r, gradient);
    gradient /= matrix_scale;
    const double beta = gradient.squaredNorm() / gradient2;
    gradient2 *= beta;
    // Converged to rounding: beyond this, CG would drift into the null space.
    if (gradient2 <= square(16 * kEpsilon) * matrix_norm2) break;
    direction = gradient + beta * direction;
    if (w.size()) w = r + beta * w;
    sigma = 1 + beta * sigma;
  }
  p *= unit;
  return result;
}

}  // namespace regtrust
