// Golub-Kahan bidiagonalization J V = U B, started from the residual, with full
// reorthogonalization. For a step p = V y, |r + J p| = | |r| e1 + B y |, so any regularized step
// can be taken on the small lower bidiagonal matrix B.
#pragma once

#include <vector>

#include "linear_map.hpp"
#include "step.hpp"

namespace regtrust {

class GolubKahan {
 public:
  GolubKahan(const LinearMap& J, const VectorIn& residual);

  // Grows the subspace to `size` vectors, or until it holds the least-squares solution.
  void extend(Index size);
  Index size() const { return static_cast<Index>(below_.size()); }
  bool exhausted() const { return exhausted_; }

  Matrix bidiagonal() const;
  Vector expand(const VectorIn& y) const;  // V y

  // Minimizes |r + J p| over |p| <= radius, growing the subspace until the step is optimal.
  Step trust_region_step(double radius, double rtol, Index max_size);

 private:
  bool append(Matrix& basis, Index column, Vector& direction, std::vector<double>& lengths);

  const LinearMap& J_;
  Matrix U_, V_;
  std::vector<double> diagonal_, below_;  // The diagonal runs one entry ahead.
  double residual_norm_, largest_ = 0;
  bool exhausted_ = false;
};

}  // namespace regtrust
