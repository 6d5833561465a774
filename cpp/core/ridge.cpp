#include "ridge.hpp"

#include <numeric>
#include <stdexcept>
#include <vector>

#include "dense.hpp"
#include "lanes.hpp"
#include "parallel.hpp"
#include "reduction.hpp"
#include "screening.hpp"

namespace regtrust {
namespace {

// The least alpha, over the largest eigenvalue, at which rounding is under 1% of it in AA'.
constexpr double kGramRange = 1e-13;
// Past this, the matrices that are screened side by side no longer fit in the cache.
constexpr Index kMostScreened = 160;
constexpr Index kPiece = 128;  // Columns gathered at a time, which stay in the cache.

// The columns of each band: those of band b are order[starts[b]] to order[starts[b + 1] - 1].
struct Sorted {
  Sorted(const Eigen::Ref<const Labels>& bands, Index count)
      : order(bands.size()), starts(count + 1) {
    for (const Index band : bands) ++starts[band + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    std::vector<Index> next = starts;
    for (Index j = 0; j < bands.size(); ++j) order[next[bands[j]]++] = j;
  }

  // So many columns from this place in the order on, each times the root of its base.
  void gather(const RowsIn& rows, const VectorIn& base, Index first, Index count,
              Matrix& out) const {
    if (!count) return;
    const Index* columns = order.data() + first;
    Vector scales = Vector::Ones(count);
    for (Index j = 0; j < count && base.size(); ++j) scales[j] = base[columns[j]];
    scales = scales.cwiseSqrt();
    // Where they are consecutive, as on a line, whole tiles are transposed in registers.
    constexpr Index kSide = kLanesOf<double>;
    const Index tiled = columns[count - 1] - columns[0] < count ? count / kSide * kSide : 0;
    for (Index i = 0; i < rows.rows(); i += kSide) {
      const Index height = std::min(kSide, rows.rows() - i);
      Tile<double> tile;
      Index j = 0;
      for (; j < tiled && i + kSide <= out.rows(); j += kSide) {
        for (Index k = 0; k < kSide; ++k) {
          const auto own = LanesOf<double>::Map(rows.row(i + k % height).data() + columns[j]);
          tile.col(k) = own * LanesOf<double>::Map(&scales[j]) * double(k < height);
        }
        tile.transposeInPlace();
        out.block<kSide, kSide>(i, j) = tile;
      }
      for (; j < count; ++j) {
        for (Index k = i; k < i + height; ++k) out(k, j) = scales[j] * rows(k, columns[j]);
      }
    }
  }

  std::vector<Index> order, starts;
};

constexpr Index kTileRows = kLanesOf<double>, kTileColumns = 8;

// The packed `lower` triangle of order n gains that of AA', for the first columns of A. The rows of
// A are padded to whole tiles, each of which is summed in registers.
void add_gram(const Matrix& A, Index columns, Index n, double* lower) {
  for (Index j = 0; j < n; j += kTileColumns) {
    for (Index i = j; i < n; i += kTileRows) {
      LanesOf<double> sums[kTileColumns];
      for (auto& sum : sums) sum.setZero();
      for (Index k = 0; k < columns; ++k) {
        const double* column = A.col(k).data();
        const LanesOf<double> own = LanesOf<double>::Map(column + i);
        for (Index c = 0; c < kTileColumns; ++c) sums[c] += own * column[j + c];
      }
      for (Index c = j; c < std::min(j + kTileColumns, n); ++c) {
        double* to = lower + c * n - c * (c + 1) / 2;
        const double* from = sums[c - j].data();
        for (Index r = std::max(i, c); r < std::min(i + kTileRows, n); ++r) to[r] += from[r - i];
      }
    }
  }
}

// The same for one column, without the cost of the tiles.
void add_square(const double* column, Index n, double* __restrict lower) {
  for (Index c = 0; c < n; lower += n - ++c) {
    for (Index r = c; r < n; ++r) lower[r] += column[r] * column[c];
  }
}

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

Ridges::Ridges(const RowsIn& rows, const VectorIn& base, const Eigen::Ref<const Labels>& bands,
               bool precise)
    : size_(rows.rows()), precise_(precise) {
  if (bands.size() != rows.cols() || rows.size() == 0 || bands.minCoeff() < 0 ||
      (base.size() && base.size() != rows.cols())) {
    throw std::invalid_argument("a ridge needs rows, and a band for each column");
  }
  band_count_ = bands.maxCoeff() + 1;
  traces_.setZero(band_count_);
  const Sorted sorted(bands, band_count_);
  const double column_time = size_ * (1 + 0.05 * size_);
  const double band_time = column_time * rows.cols() / band_count_ + 200;
  // Gram matrices pay unless they are large, and take several times the memory of the rows.
  const bool few = size_ <= kMostScreened && band_count_ <= kMostScreened;
  if (!precise && (few || size_ <= kFewRows || band_count_ * size_ <= 8 * rows.cols())) {
    grams_.setZero(size_ * (size_ + 1) / 2, band_count_);
    parallel_for(band_count_, band_time, [&](Index begin, Index end) {
      const Index tiles = (size_ + kTileColumns - 1) / kTileColumns;
      Matrix piece(tiles * kTileColumns, std::min(kPiece, rows.cols()));
      piece.bottomRows(piece.rows() - size_).setZero();
      for (Index b = band_count_ - begin; b-- > band_count_ - end;) {  // The widest come last.
        for (Index first = sorted.starts[b]; first < sorted.starts[b + 1]; first += kPiece) {
          const Index count = std::min(kPiece, sorted.starts[b + 1] - first);
          sorted.gather(rows, base, first, count, piece);
          if (count > 1) add_gram(piece, count, size_, grams_.col(b).data());
          if (count == 1) add_square(piece.data(), size_, grams_.col(b).data());
        }
        for (Index i = 0, at = 0; i < size_; at += size_ - i++) traces_[b] += grams_(at, b);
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
  parallel_for(band_count_, 4 * band_time, [&](Index begin, Index end) {
    for (Index b = begin; b < end; ++b) {
      Matrix band(size_, sorted.starts[b + 1] - sorted.starts[b]);
      sorted.gather(rows, base, sorted.starts[b], band.cols(), band);
      traces_[b] = band.squaredNorm();
      if (band.cols() > size_) band = triangular_factor(std::move(band));
      columns_.middleCols(kept[b], band.cols()) = band;
      bands_.segment(kept[b], band.cols()).setConstant(b);
    }
  });
}

Matrix Ridges::unpacked(const VectorIn& lower) const {
  Matrix matrix = Matrix::Zero(size_, size_);
  for (Index j = 0, at = 0; j < size_; at += size_ - j++) {
    matrix.col(j).tail(size_ - j) = lower.segment(at, size_ - j);
  }
  return matrix;
}

Ridge Ridges::ridge(const VectorIn& variances) const {
  if (variances.size() != band_count_) throw std::invalid_argument("expected a variance per band");
  if (grams_.size()) return {unpacked(grams_ * variances), false};
  const Vector deviations = variances.cwiseSqrt();
  Matrix A = columns_;
  for (Index j = 0; j < A.cols(); ++j) A.col(j) *= deviations[bands_[j]];
  if (!precise_) return {DenseMap(A).gram(true), false};
  Matrix matrix = Matrix::Zero(size_, size_);
  const Index rank = std::min(size_, A.cols());
  matrix.leftCols(rank) = triangular_factor(std::move(A));
  return {std::move(matrix), true};
}

Vector Ridges::freedoms(const VectorIn& variances, double alpha) const {
  const Ridge own = ridge(variances);
  Vector taken = Vector::Zero(band_count_);
  if (!grams_.size()) {
    const RowMatrix solved = own.solve(alpha, columns_.transpose());
    for (Index j = 0; j < bands_.size(); ++j)
      taken[bands_[j]] += solved.row(j).dot(columns_.col(j));
    return taken.cwiseProduct(variances);
  }
  const RowMatrix inverse = own.solve(alpha, RowMatrix::Identity(size_, size_));
  Vector lower(grams_.rows());
  for (Index j = 0, at = 0; j < size_; at += size_ - j++) {
    lower.segment(at, size_ - j) = 2 * inverse.row(j).tail(size_ - j);
    lower[at] /= 2;
  }
  taken.noalias() = grams_.transpose() * lower;
  return taken.cwiseProduct(variances).cwiseMax(0.0);
}

void Ridges::describe(Members& members, const RowsIn& variances, const VectorIn& data,
                      const VectorIn& residual, double rest, double size) const {
  if (variances.cols() != band_count_ || data.size() != size_) {
    throw std::invalid_argument("expected a variance per band, and data for each row");
  }
  members.spectrum = [&, rest, size](Index k) {
    return ridge(variances.row(k).transpose()).spectrum(data, residual, rest, size);
  };
  members.nanoseconds = size_ <= kFewRows ? 0 : square(size_) * (50 + 0.2 * size_);
  if (grams_.size() && size_ <= kMostScreened && variances.rows() > 2 && !members.scales.size()) {
    members.screen = [&, rest, size](const NoiseLimits& noise) {
      return screen(grams_, variances, data, rest, size, noise);
    };
  }
}

}  // namespace regtrust
