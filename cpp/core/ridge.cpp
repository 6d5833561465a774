#include "ridge.hpp"

#include <numeric>
#include <stdexcept>

#include "dense.hpp"
#include "parallel.hpp"
#include "reduction.hpp"

namespace regtrust {
namespace {

// The least alpha, over the largest eigenvalue, at which rounding is under 1% of it in AA'.
constexpr double kGramRange = 1e-13;
constexpr Index kFewRows = 32;  // Up to here, a decomposition takes some tens of microseconds.
constexpr Index kPiece = 256;   // Columns gathered at a time, which stay in the cache.

// The columns of each band: those of band b are order[starts[b]] to order[starts[b + 1] - 1].
struct Sorted {
  Sorted(const Eigen::Ref<const Labels>& bands, Index count)
      : order(bands.size()), starts(count + 1) {
    for (const Index band : bands) ++starts[band + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    std::vector<Index> next = starts;
    for (Index j = 0; j < bands.size(); ++j) order[next[bands[j]]++] = j;
  }

  void gather(const RowsIn& rows, Index first, Eigen::Ref<Matrix> out) const {
    for (Index i = 0; i < out.rows(); ++i) {
      for (Index j = 0; j < out.cols(); ++j) out(i, j) = rows(i, order[first + j]);
    }
  }

  std::vector<Index> order, starts;
};

}  // namespace

Spectrum Ridge::spectrum(const VectorIn& data, const VectorIn& residual, double rest,
                         double size) const {
  if (data.size() != matrix_.rows() || residual.size() != matrix_.rows()) {
    throw std::invalid_argument("the data and residual need one entry per row");
  }
  TwoVectors vectors(2, data.size());
  vectors << data.transpose(), residual.transpose();
  const Vector values =
      precise_ ? doubled_eigenvalues(matrix_, vectors) : eigenvalues(matrix_, vectors);
  const double lowest = (precise_ ? square(kGramRange) : kGramRange) * values.maxCoeff();
  return {values,
          vectors.row(0).transpose(),
          vectors.row(1).transpose(),
          Vector::Constant(values.size(), precise_ ? 0.5 : 1.0),
          rest,
          size,
          std::max(lowest, std::numeric_limits<double>::min())};
}

RowMatrix Ridge::solve(double alpha, const RowsIn& right) const {
  const Index n = matrix_.rows();
  if (!precise_) return Cholesky(matrix_, Vector::Constant(n, alpha)).solve(right);
  Matrix stacked(n, 2 * n);
  stacked << matrix_, std::sqrt(alpha) * Matrix::Identity(n, n);
  return Cholesky(triangular_factor(std::move(stacked))).solve(right);
}

Ridges::Ridges(const RowsIn& rows, const Eigen::Ref<const Labels>& bands, bool precise)
    : size_(rows.rows()), precise_(precise) {
  if (bands.size() != rows.cols() || rows.size() == 0 || bands.minCoeff() < 0) {
    throw std::invalid_argument("a ridge needs rows, and a band for each column");
  }
  band_count_ = bands.maxCoeff() + 1;
  const Sorted sorted(bands, band_count_);
  const double band_time = 0.2 * size_ * rows.size() / band_count_ + 200;
  // Gram matrices pay unless they are large, and take several times the memory of the rows.
  if (!precise && (size_ <= kFewRows || band_count_ * size_ <= 4 * rows.cols())) {
    grams_ = Matrix::Zero(size_ * size_, band_count_);
    parallel_for(band_count_, band_time, [&](Index begin, Index end) {
      Matrix piece(size_, std::min(kPiece, rows.cols()));
      for (Index b = begin; b < end; ++b) {
        Eigen::Map<Matrix> gram(grams_.col(b).data(), size_, size_);
        for (Index first = sorted.starts[b]; first < sorted.starts[b + 1]; first += kPiece) {
          auto columns = piece.leftCols(std::min(kPiece, sorted.starts[b + 1] - first));
          sorted.gather(rows, first, columns);
          gram.selfadjointView<Eigen::Lower>().rankUpdate(columns);
        }
      }
    });
    return;
  }
  std::vector<Index> kept(band_count_ + 1);
  for (Index b = 0; b < band_count_; ++b) {
    kept[b + 1] = kept[b] + std::min(size_, sorted.starts[b + 1] - sorted.starts[b]);
  }
  columns_.resize(size_, kept.back());
  bands_.resize(kept.back());
  parallel_for(band_count_, band_time, [&](Index begin, Index end) {
    for (Index b = begin; b < end; ++b) {
      Matrix band(size_, sorted.starts[b + 1] - sorted.starts[b]);
      sorted.gather(rows, sorted.starts[b], band);
      if (band.cols() > size_) band = triangular_factor(std::move(band));
      columns_.middleCols(kept[b], band.cols()) = band;
      bands_.segment(kept[b], band.cols()).setConstant(b);
    }
  });
}

Ridge Ridges::ridge(const VectorIn& variances) const {
  if (variances.size() != band_count_) throw std::invalid_argument("expected a variance per band");
  Matrix matrix = Matrix::Zero(size_, size_);
  if (grams_.size()) {
    Eigen::Map<Vector>(matrix.data(), matrix.size()).noalias() = grams_ * variances;
    return {std::move(matrix), false};
  }
  const Vector deviations = variances.cwiseSqrt();
  Matrix A = columns_;
  for (Index j = 0; j < A.cols(); ++j) A.col(j) *= deviations[bands_[j]];
  if (!precise_) return {DenseMap(A).gram(true), false};
  const Index rank = std::min(size_, A.cols());
  matrix.leftCols(rank) = triangular_factor(std::move(A));
  return {std::move(matrix), true};
}

std::vector<Spectrum> Ridges::spectra(const RowsIn& variances, const VectorIn& data,
                                      const VectorIn& residual, double rest, double size) const {
  std::vector<Spectrum> found(variances.rows());
  // Small problems come in bulk, where threads are better spent on whole problems.
  const double time = size_ <= kFewRows ? 0 : square(size_) * (50 + 0.2 * size_);
  parallel_for(variances.rows(), time, [&](Index begin, Index end) {
    for (Index k = begin; k < end; ++k) {
      found[k] = ridge(variances.row(k).transpose()).spectrum(data, residual, rest, size);
    }
  });
  return found;
}

}  // namespace regtrust
