#include "dense.hpp"

#include <Eigen/Cholesky>

#include "parallel.hpp"

namespace regtrust {
namespace {

constexpr Index kPanel = 96;  // Wide enough for matrix products to run near their peak.

Index panels(Index size) { return (size + kPanel - 1) / kPanel; }

// The lower triangle of `out` gains sign * A A'.
template <class Factor>
void rank_update(const Factor& A, double sign, Eigen::Ref<Matrix> out) {
  const Index n = A.rows();
  const auto update = [&](Index panel) {
    const Index j = panel * kPanel, width = std::min(kPanel, n - j), below = n - j - width;
    const auto top = A.middleRows(j, width);
    out.block(j, j, width, width).selfadjointView<Eigen::Lower>().rankUpdate(top, sign);
    out.block(j + width, j, below, width).noalias() += sign * A.bottomRows(below) * top.transpose();
  };
  if (n <= kPanel) return update(0);
  run_tasks(panels(n), update);
}

}  // namespace

void DenseMap::multiply(bool transpose, const VectorIn& v, VectorOut out) const {
  constexpr Index kWorthThreads = 1 << 17, kPieces = 8;
  const Index rows = stored_.rows(), cols = stored_.cols();
  if (stored_.size() < kWorthThreads) {
    if (transpose) {
      out.noalias() = stored_.transpose() * v;
    } else {
      out.noalias() = stored_ * v;
    }
    return;
  }
  // Each piece takes whole columns, so that it reads memory in order.
  Matrix partial(transpose ? 0 : rows, kPieces);
  run_tasks(kPieces, [&](Index k) {
    const Index begin = cols * k / kPieces, count = cols * (k + 1) / kPieces - begin;
    if (transpose) {
      out.segment(begin, count).noalias() = stored_.middleCols(begin, count).transpose() * v;
    } else {
      partial.col(k).noalias() = stored_.middleCols(begin, count) * v.segment(begin, count);
    }
  });
  if (!transpose) out = partial.rowwise().sum();
}

Matrix DenseMap::gram(bool wide) const {
  const Index size = wide ? rows() : cols();
  Matrix out = Matrix::Zero(size, size);
  if (wide == transposed_) {
    rank_update(stored_.transpose(), 1, out);
  } else {
    rank_update(stored_, 1, out);
  }
  return out;
}

bool factor_cholesky(Matrix& matrix) {
  const Index n = matrix.rows();
  for (Index j = 0; j < n; j += kPanel) {
    const Index width = std::min(kPanel, n - j), below = n - j - width;
    Eigen::Ref<Matrix> corner = matrix.block(j, j, width, width);
    if (Eigen::LLT<Eigen::Ref<Matrix>>(corner).info() != Eigen::Success) return false;
    if (below == 0) break;
    auto panel = matrix.block(j + width, j, below, width);
    run_tasks(panels(below), [&](Index k) {
      auto rows = panel.middleRows(k * kPanel, std::min(kPanel, below - k * kPanel));
      corner.transpose().triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(rows);
    });
    rank_update(panel, -1, matrix.bottomRightCorner(below, below));
  }
  return true;
}

RowMatrix row_basis(RowMatrix rows, double tolerance) {
  const double largest = rows.size() ? rows.cwiseAbs().maxCoeff() : 0;
  if (largest == 0) return RowMatrix(0, rows.cols());
  rows /= largest;
  Vector lengths = rows.rowwise().squaredNorm(), overlaps(rows.rows());
  const double negligible = square(tolerance) * lengths.maxCoeff();
  Index rank = 0;
  for (Index pivot; rank < std::min(rows.rows(), rows.cols()); ++rank) {
    if (lengths.tail(rows.rows() - rank).maxCoeff(&pivot) <= negligible) break;
    rows.row(rank).swap(rows.row(rank + pivot));
    auto next = rows.row(rank);
    // A second pass restores the orthogonality that a short remainder has lost.
    overlaps.head(rank).noalias() = rows.topRows(rank) * next.transpose();
    next.noalias() -= overlaps.head(rank).transpose() * rows.topRows(rank);
    next.normalize();
    for (Index i = rank + 1; i < rows.rows(); ++i) {
      rows.row(i) -= rows.row(i).dot(next) * next;
      lengths[i] = rows.row(i).squaredNorm();
    }
    poll_interrupt();
  }
  return rows.topRows(rank);
}

}  // namespace regtrust
