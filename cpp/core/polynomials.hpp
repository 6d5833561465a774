// The polynomials that are orthonormal on given points, by their three-term recurrence (Stieltjes).
#pragma once

#include "types.hpp"

namespace regtrust {

// Row k of `out` gets the one of degree k at the `points`, and row k of the result at the `others`.
// They lose their orthogonality where the points are so sparse that they grow vast between them.
inline RowMatrix orthonormal_polynomials(const VectorIn& points, const VectorIn& others,
                                         RowsOut out) {
  RowMatrix beside(out.rows(), others.size());
  out.row(0).setConstant(1 / std::sqrt(points.size())), beside.row(0).setConstant(out(0, 0));
  double length = 0;
  for (Index k = 1; k < out.rows(); ++k) {
    const double middle = out.row(k - 1).cwiseAbs2().dot(points);
    const auto recur = [&](auto& rows, const VectorIn& at) {
      rows.row(k).array() = (at.transpose().array() - middle) * rows.row(k - 1).array() -
                            length * rows.row(std::max<Index>(k - 2, 0)).array();
    };
    recur(out, points), recur(beside, others);
    length = out.row(k).norm();
    out.row(k) *= 1 / length, beside.row(k) *= 1 / length;
  }
  return beside;
}

}  // namespace regtrust
