#include "spectrum.hpp"

#include <Eigen/Householder>
#include <cmath>
#include <stdexcept>
#include <vector>

#include "dense.hpp"
#include "parallel.hpp"
#include "vector_math.hpp"

namespace regtrust {
namespace {

// The root of an increasing function of alpha, or the nearer limit: the Illinois method in log.
template <class Function>
double find_root(const Function& f, double lowest, double highest) {
  double low = std::log(lowest), high = std::log(highest), f_low = f(lowest), f_high = f(highest);
  if (f_low >= 0) return lowest;
  if (f_high <= 0) return highest;
  double at = low;
  for (int iteration = 0, side = 0; iteration < 100; ++iteration) {
    const double previous = at;
    at = high - low > 2 ? (low + high) / 2 : (low * f_high - high * f_low) / (f_high - f_low);
    if (std::abs(at - previous) < 1e-8) break;
    const double value = f(std::exp(at));
    if (value > 0) {
      if (side > 0) f_low /= 2;
      high = at, f_high = value, side = 1;
    } else {
      if (side < 0) f_high /= 2;
      low = at, f_low = value, side = -1;
    }
  }
  return std::exp(at);
}

// Implicit QL on a symmetric tridiagonal matrix. The rotations act on two vectors only, which is
// O(n^2), where Eigen would form all n eigenvectors.
void diagonalize(Vector& diagonal, Vector& off, Eigen::Matrix<double, 2, Eigen::Dynamic>& vectors) {
  const Index n = diagonal.size();
  for (Index first = 0; first < n; ++first) {
    for (int sweep = 0; sweep < 60; ++sweep) {
      Index last = first;
      while (last + 1 < n &&
             std::abs(off[last]) >
                 1e-30 + kEpsilon * (std::abs(diagonal[last]) + std::abs(diagonal[last + 1]))) {
        ++last;
      }
      if (last == first) break;
      const double gap = (diagonal[first + 1] - diagonal[first]) / (2 * off[first]);
      double lead = diagonal[last] - diagonal[first] +
                    off[first] / (gap + std::copysign(std::sqrt(gap * gap + 1), gap));
      double sine = 1, cosine = 1, moved = 0;
      for (Index i = last - 1; i >= first; --i) {
        const double bulge = sine * off[i], kept = cosine * off[i];
        const double length = std::sqrt(bulge * bulge + lead * lead);
        off[i + 1] = length;
        sine = length > 0 ? bulge / length : 0;
        cosine = length > 0 ? lead / length : 1;
        const double entry = diagonal[i + 1] - moved;
        const double mixed = (diagonal[i] - entry) * sine + 2 * cosine * kept;
        moved = sine * mixed;
        diagonal[i + 1] = entry + moved;
        lead = cosine * mixed - kept;
        const Eigen::Vector2d next = vectors.col(i + 1);
        vectors.col(i + 1) = sine * vectors.col(i) + cosine * next;
        vectors.col(i) = cosine * vectors.col(i) - sine * next;
      }
      diagonal[first] -= moved;
      off[first] = lead;
      off[last] = 0;
    }
  }
}

}  // namespace

Fit Spectrum::at(double alpha, double variance) const {
  double penalized = 0, misfit2 = 0, log_determinant = 0, freedom = 0;
  const double* count = counts.size() ? counts.data() : nullptr;
#pragma omp simd reduction(+ : penalized, misfit2, log_determinant, freedom)
  for (Index i = 0; i < values.size(); ++i) {
    const double left = alpha / (values[i] + alpha), modes = count ? count[i] : 1;
    penalized += square(data[i]) * left;
    misfit2 += square(data[i] * left);
    log_determinant -= modes * simd::log(left);
    freedom += modes * (1 - left);
  }
  penalized = std::max(penalized + rest, std::numeric_limits<double>::min());
  if (std::isnan(variance)) variance = penalized / size;
  const double score = size * std::log(variance) + log_determinant + penalized / variance;
  return {alpha, score, variance, std::sqrt(std::max(0.0, misfit2 + rest)), freedom};
}

Fit Spectrum::likeliest(double variance, double lowest, double highest) const {
  // The score can have several minima, so scan before refining.
  constexpr double kScan = 4;
  Fit best = at(highest, variance);
  for (double alpha = highest; alpha > lowest;) {
    alpha = std::max(alpha / kScan, lowest);
    const Fit fit = at(alpha, variance);
    if (fit.score < best.score) best = fit;
  }
  const auto slope = [&](double alpha) {
    const Eigen::ArrayXd& lambda = values;
    const Fit fit = at(alpha, variance);
    return (data.square() * alpha * lambda / (lambda + alpha).square()).sum() / fit.variance -
           fit.freedom;
  };
  const Fit refined = at(
      find_root(slope, std::max(best.alpha / kScan, lowest), std::min(best.alpha * kScan, highest)),
      variance);
  return refined.score <= best.score ? refined : best;
}

double Spectrum::alpha_for_misfit(double misfit, double lowest, double highest) const {
  return find_root(
      [&](double alpha) {
        return (data * alpha / (values + alpha)).square().sum() + rest - square(misfit);
      },
      lowest, highest);
}

double Spectrum::alpha_for_freedom(double freedom, double lowest, double highest) const {
  return find_root([&](double alpha) { return freedom - at(alpha, 1).freedom; }, lowest, highest);
}

double Spectrum::change(double alpha) const {
  return (residual + data * alpha / (values + alpha)).matrix().norm();
}

double Spectrum::damping(double alpha, double shortfall) const {
  const Eigen::ArrayXd full = residual + data * alpha / (values + alpha);
  const auto excess = [&](double lambda) {
    return (full * lambda / (values + alpha + lambda)).matrix().norm() - shortfall;
  };
  return find_root(excess, 1e-6 * alpha, 1e12 * (values.maxCoeff() + alpha));
}

Ridge::Ridge(const RowsIn& rows, const VectorIn& variances) {
  if (variances.size() != rows.cols() || rows.rows() == 0) {
    throw std::invalid_argument("a ridge needs rows, and one variance per column");
  }
  const Index size = rows.rows(), n = rows.cols();
  // Few long rows are split by columns, into pieces that stay in the cache and share the threads.
  const Index width = size <= 96 ? 512 : n, pieces = (n + width - 1) / width;
  std::vector<Matrix> parts(pieces);
  parallel_for(pieces, 0.05 * size * size * width, [&](Index begin, Index end) {
    for (Index k = begin; k < end; ++k) {
      const Index first = k * width, count = std::min(width, n - first);
      const Vector deviations = variances.segment(first, count).cwiseSqrt();
      const RowMatrix scaled = rows.middleCols(first, count) * deviations.asDiagonal();
      parts[k] = DenseMap(scaled.data(), size, count, true).gram(true);
    }
  });
  gram_ = std::move(parts[0]);
  for (Index k = 1; k < pieces; ++k) gram_ += parts[k];
}

Spectrum Ridge::spectrum(const VectorIn& data, const VectorIn& residual, double rest,
                         double size) const {
  const Index n = gram_.rows();
  if (data.size() != n || residual.size() != n) {
    throw std::invalid_argument("the data and residual need one entry per row");
  }
  const double scale = std::max(gram_.trace(), std::numeric_limits<double>::min());
  Matrix work = gram_ / scale;
  Eigen::Matrix<double, 2, Eigen::Dynamic> vectors(2, n);
  vectors << data.transpose(), residual.transpose();
  // Householder tridiagonalization, by hand so that it can be interrupted and forms no Q.
  Vector diagonal(n), off = Vector::Zero(n), product(n);
  for (Index i = 0; i + 1 < n; ++i) {
    if (n > 128) poll_interrupt();
    const Index left = n - i - 1;
    auto v = work.col(i).tail(left);
    auto p = product.head(left);
    auto trailing = work.bottomRightCorner(left, left).selfadjointView<Eigen::Lower>();
    double tau;
    v.makeHouseholderInPlace(tau, off[i]);
    v[0] = 1;
    p.noalias() = trailing * (tau * v);
    p -= (0.5 * tau * p.dot(v)) * v;
    trailing.rankUpdate(v, p, -1);
    const Eigen::Vector2d overlap = tau * (vectors.rightCols(left) * v);
    vectors.rightCols(left).noalias() -= overlap * v.transpose();
  }
  // QL keeps small eigenvalues accurate when the large entries come last.
  diagonal = work.diagonal().reverse();
  off.head(n - 1).reverseInPlace();
  vectors.rowwise().reverseInPlace();
  diagonalize(diagonal, off, vectors);
  return {diagonal.array().max(0.0) * scale,
          vectors.row(0).transpose(),
          vectors.row(1).transpose(),
          {},
          rest,
          size};
}

RowMatrix Ridge::solve(double alpha, const RowsIn& right) const {
  return Cholesky(gram_, Vector::Constant(gram_.rows(), alpha)).solve(right);
}

}  // namespace regtrust
