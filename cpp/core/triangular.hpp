// A Gaussian on the nodes of a graph, in which each node follows from a few earlier ones:
//   x_i = u_i + sum_j w_ij x_j,  that is, x = Bu for a unit triangular B^-1.
#pragma once

#include <vector>

#include "types.hpp"

namespace regtrust {

using Pairs = Eigen::Matrix<Index, Eigen::Dynamic, 2, Eigen::RowMajor>;
using PairsIn = Eigen::Ref<const Pairs>;

struct Link {
  int node;
  double weight;
};

// Throws unless each pair holds two different nodes out of `size`.
void check_pairs(const PairsIn& pairs, Index size);

class Triangular {
 public:
  // Nodes are added from the last to the first, as elimination finds them.
  void add(int node, const std::vector<Link>& parents);
  Index size() const { return nodes_.size(); }
  Index links() const { return parents_.size(); }

  // Each acts on every row.
  RowMatrix synthesize(RowMatrix u) const;   // Bu
  RowMatrix analyze(RowMatrix v) const;      // B'v
  RowMatrix coordinates(RowMatrix x) const;  // B^-1 x

  Vector variances;  // Of u.

 private:
  friend class Relaxation;
  double gather(Index k, const double* x) const;
  void scatter(Index k, double value, double* x) const;

  std::vector<int> nodes_, parents_;
  std::vector<Index> starts_{0};
  std::vector<double> weights_;
};

// An approximate inverse of B'J'JB + diag(precisions), given rows J'z for random signs z.
//
// It eliminates the nodes from fine to coarse, and keeps of J'J only the diagonal. The probes
// follow each elimination, so that diagonal is always that of the basis functions that remain.
class Relaxation {
 public:
  Relaxation(const Triangular& basis, const VectorIn& precisions, const RowsIn& probes);
  Vector solve(const VectorIn& gradient) const;

 private:
  const Triangular& basis_;
  Vector pivots_, shares_;  // In the order of elimination; a share is the data's, of a pivot.
};

}  // namespace regtrust
