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

struct Spectrum {
  Eigen::ArrayXd values;    // lambda
  Eigen::ArrayXd data;      // d in this basis.
  Eigen::ArrayXd residual;  // The current iterate's residual in this basis.
  Eigen::ArrayXd counts;    // How many modes each entry stands for; empty for one each.
  double rest;
  double size;  // m

  // A `variance` of NaN is estimated.
  Fit at(double alpha, double variance) const;
  Fit likeliest(double variance, double lowest, double highest) const;

  // The alpha between the limits that comes nearest to this misfit or freedom.
  double alpha_for_misfit(double misfit, double lowest, double highest) const;
  double alpha_for_freedom(double freedom, double lowest, double highest) const;

  // The step from the current iterate to the solution at alpha changes the predicted data by
  // `change`. A step damped by `damping` leaves `shortfall` of that change unmade.
  double change(double alpha) const;
  double damping(double alpha, double shortfall) const;
};

// Ridge regression for A = rows * diag(variances)^(1/2), through the Gram matrix AA'.
class Ridge {
 public:
  Ridge(const RowsIn& rows, const VectorIn& variances);

  Spectrum spectrum(const VectorIn& data, const VectorIn& residual, double rest, double size) const;
  // (AA' + alpha I)^-1 times each row of `right`.
  RowMatrix solve(double alpha, const RowsIn& right) const;

 private:
  Matrix gram_;
};

}  // namespace regtrust
