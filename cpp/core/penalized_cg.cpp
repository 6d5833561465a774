#include "penalized_cg.hpp"

#include <Eigen/Eigenvalues>
#include <vector>

#include "parallel.hpp"

namespace regtrust {
namespace {

// A line search ends at this share of its first slope, which keeps directions nearly conjugate.
constexpr double kFlat = 0.02;
constexpr int kMostSearches = 30;  // Each at least halves one end's slope.

// The tridiagonal matrix that conjugate gradients build implicitly.
class Lanczos {
 public:
  void add(double length, double beta) {
    if (!diagonal_.empty()) beside_.push_back(std::sqrt(beta) / length_);
    diagonal_.push_back(1 / length + (diagonal_.empty() ? 0 : beta / length_));
    length_ = length;
  }

  double least() const {
    if (diagonal_.empty()) return kInfinity;
    using View = Eigen::Map<const Vector>;
    Eigen::SelfAdjointEigenSolver<Matrix> solver;
    solver.computeFromTridiagonal(View(diagonal_.data(), diagonal_.size()),
                                  View(beside_.data(), beside_.size()), Eigen::EigenvaluesOnly);
    return solver.eigenvalues()[0];
  }

 private:
  std::vector<double> diagonal_, beside_;
  double length_ = 0;
};

class Minimizer {
 public:
  Minimizer(const System& system, const VectorIn& gradient, const std::optional<Penalty>& penalty)
      : system_(system), penalty_(penalty) {
    at.u = Vector::Zero(gradient.size());
    at.change = Vector::Zero(system.J.cols());
    at.image = Vector::Zero(system.J.rows());
    at.gradient = gradient;
    at.gain = 0, at.iterations = 0, at.converged = false;
    change_ = back_ = at.change, image_ = at.image, response_ = at.u;
    add_penalty();
  }

  // Goes to the lowest point along a direction of descent, and returns how far that is.
  double advance(const Vector& direction) {
    poll_interrupt();
    system_.basis.apply(direction, change_);
    system_.J.apply(change_, image_);
    if (system_.stiffen) held_ = system_.stiffen(direction);
    held_ = system_.precisions.cwiseProduct(system_.stiffen ? held_ : direction);
    const double curvature = image_.squaredNorm() + direction.dot(held_);
    const double slope = direction.dot(total);
    const double length = penalty_ ? search(change_, slope, direction.dot(at.gradient), curvature)
                                   : -slope / curvature;
    system_.J.apply_adjoint(image_, back_);
    system_.basis.apply_adjoint(back_, response_);
    at.u += length * direction, at.change += length * change_, at.image += length * image_;
    at.gradient += length * (response_ + held_);
    at.gain -= length * slope, ++at.iterations;
    add_penalty();
    return length;
  }

  Descent at;
  Vector total;  // The gradient with the penalty's part.

 private:
  Vector force(const Vector& change) const {
    return penalty_->weight * penalty_->outside(penalty_->origin + change);
  }

  void add_penalty() {
    total = at.gradient;
    if (!penalty_) return;
    const Vector pushed = force(at.change);
    if (pushed.isZero(0)) return;
    Vector modes(total.size());
    system_.basis.apply_adjoint(pushed, modes);
    total += modes;
  }

  // The penalty only adds curvature, so the step without it brackets the root: the Illinois method.
  double search(const Vector& change, double slope, double smooth_slope, double curvature) const {
    const auto derivative = [&](double length) {
      return smooth_slope + length * curvature + force(at.change + length * change).dot(change);
    };
    double low = 0, at_low = slope, high = -slope / curvature, at_high = derivative(high);
    double length = high, value = at_high;
    for (int k = 0; k < kMostSearches && at_high > 0 && std::abs(value) > -kFlat * slope; ++k) {
      const double previous = value;
      length = (low * at_high - high * at_low) / (at_high - at_low);
      value = derivative(length);
      const double shrink = (value > 0) == (previous > 0) ? 0.5 : 1;
      if (value > 0) {
        high = length, at_high = value, at_low *= shrink;
      } else {
        low = length, at_low = value, at_high *= shrink;
      }
    }
    return length;
  }

  const System& system_;
  const std::optional<Penalty>& penalty_;
  Vector change_, back_, image_, response_, held_;  // Fresh memory for each step costs page faults.
};

}  // namespace

Descent penalized_cg(const System& system, const VectorIn& gradient, const VectorIn& guess,
                     const Accuracy& accuracy, const std::optional<Penalty>& penalty) {
  Minimizer minimizer(system, gradient, penalty);
  Descent& at = minimizer.at;
  const Vector& total = minimizer.total;
  if (const double slope = guess.size() ? guess.dot(total) : 0; slope != 0) {
    minimizer.advance(slope < 0 ? Vector(guess) : Vector(-guess));
  }
  Lanczos lanczos;
  Vector direction = Vector::Zero(total.size()), previous = total;
  double alignment = kInfinity, extent = 0;  // The squares of the gradient and of the direction.
  at.softest = accuracy.softest;
  while (true) {
    const Vector descent = system.precondition(total);
    // Polak and Ribiere's form, which starts afresh when the penalty changes the function.
    double beta = std::max(0.0, descent.dot(total - previous) / alignment);
    previous = total, alignment = descent.dot(total);
    if (beta * direction.dot(total) >= alignment) beta = 0;
    direction = beta * direction - descent, extent = alignment + square(beta) * extent;
    const double enough = std::max(accuracy.absolute, accuracy.relative * at.gain);
    const auto bounded = [&] { return square(alignment) <= enough * at.softest * extent; };
    if (bounded() && !penalty) at.softest = std::min(at.softest, lanczos.least());
    at.converged = alignment == 0 || (bounded() && at.iterations > 0);
    if (at.converged || at.iterations >= accuracy.limit || !(alignment > 0)) return std::move(at);
    lanczos.add(minimizer.advance(direction), beta);
  }
}

}  // namespace regtrust
