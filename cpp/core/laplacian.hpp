// The precision matrix of the energy  sum_ij w_ij (x_i - x_j)^2 + sum_i ground_i x_i^2  on a graph.
#pragma once

#include "triangular.hpp"

namespace regtrust {

class Laplacian {
 public:
  Laplacian(Index size, const PairsIn& pairs, const VectorIn& weights, double ground)
      : Laplacian(pairs, weights, Vector::Constant(size, ground)) {}
  Laplacian(const PairsIn& pairs, const VectorIn& weights, const VectorIn& ground);

  Vector apply(const VectorIn& x) const;

  // The Gaussian with this precision.
  Triangular factor() const;

  // One with about this precision plus J'J, given rows J'z for random signs z, in nearly linear
  // time. The clique that each elimination leaves is replaced by a tree with the same expectation
  // (Gao, Kyng and Spielman 2023), and J'J is followed as in `Relaxation`.
  Triangular approximate(const RowsIn& probes) const;

 private:
  Triangular factor_line() const;

  Index size_;
  Pairs pairs_;
  Vector weights_, ground_;
};

}  // namespace regtrust
