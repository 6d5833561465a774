#include "multipliers.hpp"

#include <cmath>
#include <stdexcept>

#include "dense.hpp"

namespace regtrust {

Vector multipliers(const MatrixIn& S, const VectorIn& violations) {
  using Eigen::ArrayXd;
  constexpr int kMostIterations = 80;       // Several times what the method ever needs.
  constexpr double kInside = 0.995;         // The usual share of the way to the boundary.
  constexpr double kRidge = 1e-11;          // Above the rounding of S, so that it can be factored.
  constexpr double kComplementary = 1e-10;  // A multiplier or slack under this counts as zero.
  const Index n = violations.size();
  if (n == 0 || S.rows() != n || S.cols() != n) {
    throw std::invalid_argument("expected a square matrix, and a violation for each row");
  }
  const double unit = violations.cwiseAbs().maxCoeff();
  if (unit == 0) return Vector::Zero(n);
  ArrayXd mu = ArrayXd::Ones(n), slack = mu, next_mu(n), next_slack(n), change(n), other(n);
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    const double gap = (mu * slack).mean();
    const bool at_rounding = gap < 0.01 * kEpsilon * std::max(1.0, mu.maxCoeff());
    if (at_rounding || mu.min(slack).maxCoeff() < kComplementary) break;
    const ArrayXd defect = (S * mu.matrix() - violations / unit).array() - slack;
    const Cholesky factor(S, (slack / mu + kRidge).matrix());
    const auto advance = [&](const ArrayXd& aim) {
      change = factor.solve((aim / mu - defect).matrix().transpose()).transpose();
      other = (aim - slack * change) / mu;
      const double reach = std::max((-change / mu).maxCoeff(), (-other / slack).maxCoeff());
      const double length = kInside / std::max(kInside, reach);
      next_mu = mu + length * change;
      next_slack = slack + length * other;
    };
    advance(-mu * slack);
    advance(std::pow((next_mu * next_slack).mean(), 3) / square(gap) - mu * slack - change * other);
    mu = next_mu;
    slack = next_slack;
  }
  return unit * mu;
}

}  // namespace regtrust
