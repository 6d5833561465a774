#include "spectrum.hpp"

#include <cmath>

#include "vector_math.hpp"

namespace regtrust {
namespace {

// Each term of the score bends over a factor of about e^2 in alpha, so this scan sees every dip.
constexpr double kScan = 4;

// The root of an increasing function of alpha, or the nearer limit: the Illinois method in log.
template <class Function>
double find_root(const Function& f, double lowest, double highest) {
  double low = std::log(lowest), high = std::log(highest), f_low = f(lowest), f_high = f(highest);
  if (f_low >= 0) return lowest;
  if (f_high <= 0) return highest;
  double at = low;
  for (int iteration = 0, side = 0; iteration < 100; ++iteration) {
    const double previous = at;
    at = high - low > 2 ? (low + high) / 2 : (low * f_high - high * f_low) / (f_high - f_low);
    if (std::abs(at - previous) < 1e-7) break;
    const double value = f(std::exp(at));
    if (value > 0) {
      if (side > 0) f_low /= 2;
      high = at, f_high = value, side = 1;
    } else {
      if (side < 0) f_high /= 2;
      low = at, f_low = value, side = -1;
    }
  }
  return std::exp(at);
}

struct Sums {
  double alpha, objective, misfit2, log_determinant, freedom;
};

Sums sum(const Spectrum& s, double alpha) {
  double objective = 0, misfit2 = 0, log_determinant = 0, freedom = 0;
  const double *values = s.values.data(), *data = s.data.data(), *counts = s.counts.data();
#pragma omp simd reduction(+ : objective, misfit2, log_determinant, freedom)
  for (Index i = 0; i < s.values.size(); ++i) {
    const double left = alpha / (values[i] + alpha);
    objective += square(data[i]) * left;
    misfit2 += square(data[i] * left);
    log_determinant -= counts[i] * simd::log(left);
    freedom += counts[i] * (1 - left);
  }
  return {alpha, objective + s.rest, misfit2 + s.rest, log_determinant, freedom};
}

// The score as a function of alpha alone, and the best point on it so far.
class Profile {
 public:
  Profile(const Spectrum& spectrum, double variance, double least_variance, double least_scale)
      : spectrum_(spectrum),
        variance_(variance),
        least_variance_(std::max(least_variance, std::numeric_limits<double>::min())),
        least_scale_(least_scale) {}

  Fit fit(const Sums& sums) const {
    const double m = spectrum_.size, variance = this->variance(sums);
    const double score = m * std::log(variance) + sums.log_determinant + sums.objective / variance;
    return {sums.alpha, score, variance, std::sqrt(std::max(0.0, sums.misfit2)), sums.freedom};
  }

  void visit(const Sums& sums) {
    const Fit found = fit(sums);
    if (!(found.score >= best_.score)) best_ = found;
  }

  // A lower alpha can only raise the determinant, and cannot take the objective under the rest.
  bool may_improve_below(Sums sums) const {
    sums.objective = spectrum_.rest;
    return least_scale_ > 0 || !(fit(sums).score > best_.score);
  }

  Fit refined(double lowest, double highest) {
    const auto slope = [this](double alpha) { return this->slope(sum(spectrum_, alpha)); };
    const double low = std::max(best_.alpha / kScan, lowest);
    visit(sum(spectrum_, find_root(slope, low, std::min(best_.alpha * kScan, highest))));
    return best_;
  }

 private:
  double variance(const Sums& sums) const {
    if (!std::isnan(variance_)) return variance_;
    return std::max({sums.objective / spectrum_.size, least_variance_, least_scale_ * sums.alpha});
  }

  // By log alpha. A variance is fixed, stationary, or else proportional to alpha.
  double slope(const Sums& sums) const {
    const double variance = this->variance(sums);
    const double own = (sums.objective - sums.misfit2) / variance - sums.freedom;
    return variance == least_scale_ * sums.alpha && std::isnan(variance_)
               ? own + spectrum_.size - sums.objective / variance
               : own;
  }

  const Spectrum& spectrum_;
  const double variance_, least_variance_, least_scale_;
  Fit best_{kNaN, kInfinity, kNaN, kNaN, kNaN};
};

}  // namespace

Fit Spectrum::at(double alpha, double variance) const {
  return Profile(*this, variance, 0, 0).fit(sum(*this, alpha));
}

Evidence Spectrum::weigh(const NoiseLimits& noise, double least_scale) const {
  const bool is_given = !std::isnan(noise.variance);
  const double variance = std::max(noise.variance, noise.least_variance);
  const double top = std::min(highest, std::numeric_limits<double>::max());  // The scan must end.
  const double given_top = is_given ? std::max(lowest, std::min(top, variance / least_scale)) : 0;
  const bool is_limited = counts.sum() > noise.most_freedom;
  const double bottom = is_limited ? alpha_for_freedom(noise.most_freedom) : lowest;
  Profile estimated(*this, kNaN, noise.least_variance, least_scale);
  Profile given(*this, variance, 0, least_scale);
  bool estimating = true, holding = is_given;
  for (double alpha = top; estimating || holding; alpha /= kScan) {
    const Sums sums = sum(*this, std::max(alpha, lowest));
    if (alpha > bottom) estimated.visit(sums);
    if (alpha < given_top) given.visit(sums);
    estimating = estimating && alpha > bottom && estimated.may_improve_below(sums);
    holding = holding && alpha > lowest && given.may_improve_below(sums);
  }
  estimated.visit(sum(*this, bottom));
  const Fit likeliest = estimated.refined(bottom, top);
  if (!is_given) return {likeliest, {kNaN, kInfinity, kNaN, kNaN, kNaN}};
  given.visit(sum(*this, given_top));
  return {likeliest, given.refined(lowest, given_top)};
}

double Spectrum::alpha_for_misfit(double misfit) const {
  const auto excess = [&](double alpha) {
    return (data * alpha / (values + alpha)).square().sum() + rest - square(misfit);
  };
  return find_root(excess, lowest, highest);
}

double Spectrum::alpha_for_freedom(double freedom) const {
  const auto spare = [&](double alpha) {
    return freedom - (counts * values / (values + alpha)).sum();
  };
  return find_root(spare, lowest, highest);
}

double Spectrum::change(double alpha) const {
  return (residual + data * alpha / (values + alpha)).matrix().norm();
}

double Spectrum::damping(double alpha, double shortfall) const {
  const Eigen::ArrayXd full = residual + data * alpha / (values + alpha);
  const auto excess = [&](double lambda) {
    return (full * lambda / (values + alpha + lambda)).matrix().norm() - shortfall;
  };
  return find_root(excess, 1e-6 * alpha, 1e12 * (values.maxCoeff() + alpha));
}

}  // namespace regtrust
