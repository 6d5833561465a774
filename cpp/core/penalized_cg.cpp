#include "penalized_cg.hpp"

#include <Eigen/Eigenvalues>
#include <vector>

#include "parallel.hpp"

namespace regtrust {
namespace {

// A line search ends at this share of its first slope, which keeps directions nearly conjugate.
constexpr double kFlat = 0.02;
constexpr int kMostSearches = 30;  // Each at least halves one end's slope.

constexpr double kPassNanoseconds = 1;  // For each entry of a few vectors.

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
    Eigen::SelfAdjointEigenSolver<Matrix> solver;
    solver.computeFromTridiagonal(VectorView(diagonal_.data(), diagonal_.size()),
                                  VectorView(beside_.data(), beside_.size()),
                                  Eigen::EigenvaluesOnly);
    return solver.eigenvalues()[0];
  }

 private:
  std::vector<double> diagonal_, beside_;
  double length_ = 0;
};

// Passes over long vectors, on all threads. `body` gets a function that cuts out its piece of each.
template <class Body>
auto sum_over(Index size, const Body& body) {
  return parallel_sum(size, kPassNanoseconds, [&](Index begin, Index end) {
    return body([=](auto& vector) { return vector.segment(begin, end - begin); });
  });
}

template <class Body>
void pass_over(Index size, const Body& body) {
  sum_over(size, [&](const auto& part) { return body(part), 0; });
}

class Minimizer {
 public:
  Minimizer(const System& system, const VectorIn& gradient, const std::optional<Penalty>& penalty)
      : previous(gradient.size()),
        system_(system),
        penalty_(penalty),
        modes_(gradient.size()),
        change_(system.J.cols()),
        back_(system.J.cols()),
        image_(system.J.rows()),
        response_(modes_),
        stiffened_(system.stiffen ? modes_ : 0),
        force_(penalty ? system.J.cols() : 0),
        total_(penalty ? modes_ : 0) {
    at.u.resize(modes_), at.gradient.resize(modes_);
    pass_over(modes_, [&](const auto& part) {
      part(at.u).setZero(), part(previous).setZero(), part(at.gradient) = part(gradient);
    });
    at.change.setZero(change_.size()), at.image.setZero(image_.size());
    at.gain = 0, at.iterations = 0, at.converged = false;
    add_penalty();
  }

  // The gradient with the penalty's part.
  const Vector& total() const { return pushed_ ? total_ : at.gradient; }

  // Goes to the lowest point along a direction of descent, and returns how far that is.
  double advance(const Vector& direction) {
    poll_interrupt();
    system_.basis.apply(direction, change_);
    system_.J.apply(change_, image_);
    if (system_.stiffen) system_.stiffen(direction, stiffened_);
    const Vector& bent = system_.stiffen ? stiffened_ : direction;
    const Eigen::Vector3d sums = sum_over(modes_, [&](const auto& part) {
      const auto own = part(direction);
      return Eigen::Vector3d(own.dot(part(system_.precisions).cwiseProduct(part(bent))),
                             own.dot(part(total())), pushed_ ? own.dot(part(at.gradient)) : 0);
    });
    const double curvature = image_.squaredNorm() + sums[0], slope = sums[1];
    const double length =
        penalty_ ? search(slope, pushed_ ? sums[2] : slope, curvature) : -slope / curvature;
    system_.J.apply_adjoint(image_, back_);
    system_.basis.apply_adjoint(back_, response_);
    pass_over(modes_, [&](const auto& part) {
      part(previous) = part(total());
      part(at.u) += length * part(direction);
      part(at.gradient) +=
          length * (part(response_) + part(system_.precisions).cwiseProduct(part(bent)));
    });
    add(at.change, length, change_), add(at.image, length, image_);
    at.gain -= length * slope, ++at.iterations;
    add_penalty();
    return length;
  }

  Descent at;
  Vector previous;  // The total before the last advance.

 private:
  static void add(Vector& to, double length, const Vector& step) {
    pass_over(to.size(), [&](const auto& part) { part(to) += length * part(step); });
  }

  // What lies outside the set, this far along the last direction.
  void measure(double length) {
    pass_over(back_.size(), [&](const auto& part) {
      part(back_) = part(penalty_->origin) + part(at.change);
      if (length) part(back_) += length * part(change_);
    });
    penalty_->outside(back_, force_);
  }

  void add_penalty() {
    if (penalty_) measure(0);
    pushed_ = penalty_ && !force_.isZero(0);
    if (!pushed_) return;
    system_.basis.apply_adjoint(force_, total_);
    pass_over(modes_, [&](const auto& part) {
      part(total_) = part(at.gradient) + penalty_->weight * part(total_);
    });
  }

  // The penalty only adds curvature, so the step without it brackets the root: the Illinois method.
  double search(double slope, double smooth_slope, double curvature) {
    const auto derivative = [&](double length) {
      measure(length);
      const double push = sum_over(
          force_.size(), [&](const auto& part) { return part(force_).dot(part(change_)); });
      return smooth_slope + length * curvature + penalty_->weight * push;
    };
    double low = 0, at_low = slope, high = -slope / curvature, at_high = derivative(high);
    double length = high, value = at_high;
    for (int k = 0; k < kMostSearches && at_high > 0 && std::abs(value) > -kFlat * slope; ++k) {
      const double before = value;
      length = (low * at_high - high * at_low) / (at_high - at_low);
      value = derivative(length);
      const double shrink = (value > 0) == (before > 0) ? 0.5 : 1;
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
  const Index modes_;
  // Fresh memory for each step costs page faults.
  Vector change_, back_, image_, response_, stiffened_, force_, total_;
  bool pushed_ = false;  // Whether the penalty has a part in the gradient.
};

}  // namespace

Transform outside_of_box(VectorView lower, VectorView upper) {
  return [=](const VectorIn& y, VectorOut out) {
    pass_over(y.size(), [&](const auto& part) {
      part(out) = part(y) - part(y).cwiseMax(part(lower)).cwiseMin(part(upper));
    });
  };
}

Descent penalized_cg(const System& system, const VectorIn& gradient, const VectorIn& guess,
                     const Accuracy& accuracy, const std::optional<Penalty>& penalty) {
  Minimizer minimizer(system, gradient, penalty);
  Descent& at = minimizer.at;
  const Index modes = gradient.size();
  Vector direction(modes), descent(modes);
  const double slope = guess.size() ? guess.dot(minimizer.total()) : 0;
  pass_over(modes, [&](const auto& part) {
    part(direction).setZero();
    if (slope != 0) part(descent) = std::copysign(1.0, -slope) * part(guess);
  });
  if (slope != 0) minimizer.advance(descent);
  Lanczos lanczos;
  double alignment = kInfinity, extent = 0;  // The squares of the gradient and of the direction.
  at.softest = accuracy.softest;
  while (true) {
    const Vector& total = minimizer.total();
    system.precondition(total, descent);
    const Eigen::Vector3d sums = sum_over(modes, [&](const auto& part) {
      return Eigen::Vector3d(part(descent).dot(part(total) - part(minimizer.previous)),
                             part(descent).dot(part(total)), part(direction).dot(part(total)));
    });
    // Polak and Ribiere's form, which starts afresh when the penalty changes the function.
    double beta = std::max(0.0, sums[0] / alignment);
    alignment = sums[1];
    if (beta * sums[2] >= alignment) beta = 0;
    extent = alignment + square(beta) * extent;
    const double enough = std::max(accuracy.absolute, accuracy.relative * at.gain);
    const auto bounded = [&] { return square(alignment) <= enough * at.softest * extent; };
    if (bounded() && !penalty) at.softest = std::min(at.softest, lanczos.least());
    at.converged = alignment == 0 || (bounded() && at.iterations > 0);
    if (at.converged || at.iterations >= accuracy.limit || !(alignment > 0)) return std::move(at);
    pass_over(modes,
              [&](const auto& part) { part(direction) = beta * part(direction) - part(descent); });
    lanczos.add(minimizer.advance(direction), beta);
  }
}

}  // namespace regtrust
