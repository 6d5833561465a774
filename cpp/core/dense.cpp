#include "dense.hpp"

#include <cmath>
#include <stdexcept>

#include "lanes.hpp"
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

// A(i : i + Rows, j : j + Cols) loses its products with the columns left of j, summed in registers.
template <int Rows, int Cols>
void eliminate(Eigen::Ref<Matrix>& A, Index i, Index j) {
  Eigen::Matrix<double, Rows, Cols> tile = A.block<Rows, Cols>(i, j);
  for (Index k = 0; k < j; ++k) {
    const Eigen::Matrix<double, Rows, 1> column = A.col(k).segment<Rows>(i);
    for (int c = 0; c < Cols; ++c) tile.col(c) -= column * A(j + c, k);
  }
  A.block<Rows, Cols>(i, j) = tile;
}

template <int Cols>
bool factor_columns(Eigen::Ref<Matrix>& A, Index j) {
  const Index n = A.rows();
  Index i = j;
  for (; i + 8 <= n; i += 8) eliminate<8, Cols>(A, i, j);
  for (; i + 4 <= n; i += 4) eliminate<4, Cols>(A, i, j);
  for (; i < n; ++i) eliminate<1, Cols>(A, i, j);
  for (Index c = j; c < j + Cols; ++c) {
    auto column = A.col(c).tail(n - c);
    for (Index k = j; k < c; ++k) column -= A(c, k) * A.col(k).tail(n - c);
    if (!(column[0] > 0)) return false;
    column *= 1 / std::sqrt(column[0]);
  }
  return true;
}

// Left-looking Cholesky of one panel's corner, where Eigen's LLT spends most of its time on set-up.
bool factor_corner(Eigen::Ref<Matrix> A) {
  Index j = 0;
  for (; j + 4 <= A.rows(); j += 4) {
    if (!factor_columns<4>(A, j)) return false;
  }
  for (; j < A.rows(); ++j) {
    if (!factor_columns<1>(A, j)) return false;
  }
  return true;
}

// As many sums as there are registers to hold them.
constexpr Index kTileHeight = 6, kTileVectors = kLanesOf<double> < 8 ? 2 : 4;
constexpr Index kTileWidth = kTileVectors * kLanesOf<double>;

// A tile of `out` gains the product of a's columns and b's rows. Each has its own stride.
void add_tile(const double* a, Index a_stride, const double* b, Index b_stride, Index depth,
              double* out, Index out_stride) {
  using Lanes = LanesOf<double>;
  const auto at = [&](Index i, Index j) {
    return Lanes::Map(out + i * out_stride + j * kLanesOf<double>);
  };
  Lanes sums[kTileHeight][kTileVectors];
  for (Index i = 0; i < kTileHeight; ++i) {
    for (Index j = 0; j < kTileVectors; ++j) sums[i][j] = at(i, j);
  }
  for (Index k = 0; k < depth; ++k, a += a_stride, b += b_stride) {
    for (Index j = 0; j < kTileVectors; ++j) {
      const Lanes row = Lanes::Map(b + j * kLanesOf<double>);
      for (Index i = 0; i < kTileHeight; ++i) sums[i][j] += a[i] * row;
    }
  }
  for (Index i = 0; i < kTileHeight; ++i) {
    for (Index j = 0; j < kTileVectors; ++j) at(i, j) = sums[i][j];
  }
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
    if (!factor_corner(corner)) return false;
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

Cholesky::Cholesky(const MatrixIn& matrix, const VectorIn& shifts) : factor_(matrix) {
  if (matrix.rows() != shifts.size() || matrix.cols() != shifts.size()) {
    throw std::invalid_argument("expected a square matrix, and a shift for each row");
  }
  factor_.diagonal() += shifts;
  if (!factor_cholesky(factor_)) throw std::domain_error("the matrix is not positive definite");
}

RowMatrix Cholesky::solve(const RowsIn& right) const {
  if (right.cols() != factor_.rows())
    throw std::invalid_argument("the right side has the wrong size");
  RowMatrix solution = right;
  const auto substitute = [this](auto&& columns) {
    factor_.triangularView<Eigen::Lower>().solveInPlace(columns);
    factor_.transpose().triangularView<Eigen::Upper>().solveInPlace(columns);
  };
  if (right.rows() == 1) {
    substitute(solution.row(0).transpose());  // As a vector, which has its own faster code.
  } else {
    substitute(solution.transpose());
  }
  return solution;
}

void multiply_wide(const RowsIn& A, const RowsIn& B, RowsOut out) {
  // A task reads a few rows of B at a time along its own columns, as the prefetcher likes.
  constexpr Index kDepth = 16, kColumns = 8 * kTileWidth;
  const Index tiles = (A.rows() + kTileHeight - 1) / kTileHeight;
  Matrix padded = Matrix::Zero(tiles * kTileHeight, A.cols());
  padded.topRows(A.rows()) = A;
  const auto multiply = [&](Index begin, Index end) {
    const Index first = begin * kColumns, last = std::min(end * kColumns, B.cols());
    const Index whole = (last - first) / kTileWidth * kTileWidth, left = last - first - whole;
    RowMatrix sums = RowMatrix::Zero(padded.rows(), whole);
    for (Index k = 0; k < B.rows(); k += kDepth) {
      const Index depth = std::min(kDepth, B.rows() - k);
      for (Index j = 0; j < whole; j += kTileWidth) {
        for (Index i = 0; i < padded.rows(); i += kTileHeight) {
          add_tile(&padded(i, k), padded.rows(), B.row(k).data() + first + j, B.outerStride(),
                   depth, &sums(i, j), whole);
        }
      }
    }
    out.middleCols(first, whole) = sums.topRows(A.rows());
    out.middleCols(first + whole, left).noalias() = A * B.middleCols(first + whole, left);
  };
  parallel_for((B.cols() + kColumns - 1) / kColumns, 0.05 * padded.size() * kColumns, multiply);
}

double dot(const VectorIn& a, const VectorIn& b) {
  return parallel_sum(a.size(), 0.4, [&](Index begin, Index end) {
    return a.segment(begin, end - begin).dot(b.segment(begin, end - begin));
  });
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
