// The linear problem d = A u + noise in the eigenbasis of AA', where everything that depends on
// the Tikhonov weight alpha is a short sum.
//
// With u ~ N(0, sigma^2 / alpha) and noise ~ N(0, sigma^2), the marginal likelihood of m data is
//   -2 log p(d) = m log sigma^2 + sum log(1 + lambda / alpha) + Phi / sigma^2 + constant,
//   Phi = rest + sum d^2 alpha / (lambda + alpha),
// where `rest` is the part of |d|^2 outside the range of A.
#pragma once

#include "types.hpp"

namespace regtrust {

struct Fit {
  double alpha;
  double score;     // -2 log p(d): lower is likelier.
  double variance;  // sigma^2, as given or at its likeliest.
  double misfit;    // |A u - d|
  double freedom;   // The effective number of parameters.
};

struct Evidence {
  Fit estimated;  // The likeliest alpha and sigma.
  Fit given;      // The likeliest alpha for the given sigma; without one, its score is infinite.
};

struct NoiseLimits {
  double variance;        // NaN if not given.
  double least_variance;  // A lower one, given or estimated, is raised to this.
  double most_freedom;    // An estimate may use so many parameters.
};

struct Spectrum {
  Eigen::ArrayXd values;    // lambda
  Eigen::ArrayXd data;      // d in this basis.
  Eigen::ArrayXd residual;  // The current iterate's residual in this basis.
  Eigen::ArrayXd counts;    // How many modes each entry stands for.
  double rest;
  double size;        // m
  double lowest = 0;  // The least alpha for which this spectrum holds.
  // The largest; at first, one at which the data move u by a negligible share.
  double highest = values.size() ? std::max(1e4 * values.maxCoeff(), lowest) : lowest;

  Fit at(double alpha, double variance) const;

  // Both fits keep the prior's scale, sigma^2 / alpha, at or above `least_scale`.
  Evidence weigh(const NoiseLimits& noise, double least_scale) const;

  // The alpha between `lowest` and `highest` that comes nearest to this misfit or freedom.
  double alpha_for_misfit(double misfit) const;
  double alpha_for_freedom(double freedom) const;

  // The step from the current iterate to the solution at alpha changes the predicted data by
  // `change`. A step damped by `damping` leaves `shortfall` of that change unmade.
  double change(double alpha) const;
  double damping(double alpha, double shortfall) const;
};

}  // namespace regtrust
