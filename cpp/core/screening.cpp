#include "screening.hpp"

#include <array>
#include <cmath>
#include <vector>

#include "lanes.hpp"
#include "parallel.hpp"
#include "vector_math.hpp"

namespace regtrust {
namespace {

using Priors = LanesOf<double>;
constexpr Index kPriors = kLanesOf<double>;
// The grid of alphas halves from this multiple of the trace down to where rounding shows.
constexpr double kFirstAlpha = 16;
constexpr Index kAlphas = 48, kTogether = 4;  // So many divisions are under way at a time.

Priors logarithm(Priors values) {
  double* each = values.data();
#pragma omp simd
  for (Index k = 0; k < kPriors; ++k) each[k] = simd::log(each[k]);
  return values;
}

// Sums the bands, a few entries at a time, so that no sum waits for the last.
void combine(const MatrixIn& grams, const std::vector<Priors>& variances, Priors* out) {
  const auto entries = [&](Index first, auto count) {
    Priors sums[decltype(count)::value];
    for (Priors& sum : sums) sum.setZero();
    for (Index b = 0; b < grams.cols(); ++b) {
      const double* column = grams.col(b).data() + first;
      for (Index k = 0; k < count; ++k) sums[k] += column[k] * variances[b];
    }
    std::copy_n(sums, count, out + first);
  };
  Index first = 0;
  for (; first + 8 <= grams.rows(); first += 8) entries(first, std::integral_constant<Index, 8>());
  for (; first < grams.rows(); ++first) entries(first, std::integral_constant<Index, 1>());
}

// Reflects the packed `matrix` of order n so that x has one entry. It spoils x.
void reflect(Priors* x, Index n, Priors* matrix, Priors* p) {
  Priors length = Priors::Zero();
  for (Index i = 0; i < n; ++i) length += x[i].square(), p[i].setZero();
  length = length.sqrt();
  const Priors tau = (length * (length + x[0].abs()) + kTiny).inverse();
  x[0] += (x[0] < 0).select(-length, length);
  Priors* entry = matrix;
  Priors curvature = Priors::Zero();
  for (Index j = 0; j < n; ++j) {
    Priors sum = p[j] + *entry++ * x[j];
    for (Index i = j + 1; i < n; ++i, ++entry) sum += *entry * x[i], p[i] += *entry * x[j];
    p[j] = sum * tau, curvature += p[j] * x[j];
  }
  for (Index i = 0; i < n; ++i) p[i] -= 0.5 * (tau * curvature) * x[i];
  entry = matrix;
  for (Index j = 0; j < n; ++j) {
    const Priors own = x[j], product = p[j];
    for (Index i = j; i < n; ++i) *entry++ -= x[i] * product + p[i] * own;
  }
}

struct Tridiagonal {
  Tridiagonal(Priors* matrix, const VectorIn& data)
      : diagonal(data.size()), beside(data.size(), Priors::Zero()) {
    const Index n = data.size();
    std::vector<Priors> first(n), room(n);
    const double length = safe_norm(data) + kTiny;
    for (Index i = 0; i < n; ++i) first[i].setConstant(data[i] / length);
    Priors* x = first.data();
    for (Index i = 0; i < n; matrix += n - i++) {
      reflect(x, n - i, matrix, room.data());
      diagonal[i] = matrix[0], x = matrix + 1;
      for (Index k = 1; k < n - i; ++k) beside[i] += matrix[k].square();
    }
  }

  // For alpha and the next few on the grid: log det(1 + T / alpha), and the share of the data's
  // square that the objective keeps.
  void evaluate(double alpha, Priors* determinants, Priors* shares) const {
    Priors inverses[kTogether], products[kTogether];
    double alphas[kTogether];
    for (Index k = 0; k < kTogether; ++k, alpha /= 2) {
      alphas[k] = alpha, inverses[k].setZero(), products[k].setOnes(), determinants[k].setZero();
    }
    for (Index i = diagonal.size(); i-- > 0;) {
      for (Index k = 0; k < kTogether; ++k) {
        inverses[k] = (diagonal[i] + alphas[k] - beside[i] * inverses[k]).inverse();
        products[k] *= alphas[k] * inverses[k];
      }
      if (i % 16) continue;  // More factors could underflow.
      for (Index k = 0; k < kTogether; ++k) {
        determinants[k] -= logarithm(products[k]), products[k].setOnes();
      }
    }
    for (Index k = 0; k < kTogether; ++k) shares[k] = alphas[k] * inverses[k];
  }

  std::vector<Priors> diagonal, beside;  // The second is squared.
};

using Table = std::array<Priors, kAlphas>;

// The least of the quartic through the five points about the lowest of `count`.
double least_between(const Table& scores, Index lane, Index count) {
  Index at = 0;
  for (Index k = 0; k < count; ++k) at = scores[k][lane] < scores[at][lane] ? k : at;
  if (at < 2 || at + 2 >= count) return kNaN;
  const auto f = [&](Index k) { return scores[at + k][lane] - scores[at][lane]; };
  const double odd = (f(1) - f(-1)) / 2, even = (f(1) + f(-1)) / 2;
  const double third = ((f(2) - f(-2)) / 4 - odd) / 3, fourth = ((f(2) + f(-2)) / 8 - even) / 3;
  const double first = odd - third, second = even - fourth;
  double t = -odd / (2 * even);
  t -= (first + t * (2 * second + t * (3 * third + 4 * t * fourth))) / (2 * even);
  return scores[at][lane] + t * (first + t * (second + t * (third + t * fourth)));
}

}  // namespace

Matrix screen(const MatrixIn& grams, const RowsIn& variances, const VectorIn& data, double rest,
              double size, const NoiseLimits& noise) {
  const Index n = data.size(), count = variances.rows();
  const double least = std::max(noise.least_variance, std::numeric_limits<double>::min());
  const bool is_given = !std::isnan(noise.variance);
  const double given = is_given ? std::max(noise.variance, least) : 1;
  const auto free_score = [&](const Priors& objective) -> Priors {
    const Priors variance = (objective / size).max(least);
    return size * logarithm(variance) + objective / variance;
  };
  const auto held_score = [&, level = size * std::log(given)](const Priors& objective) -> Priors {
    return level + objective / given;
  };
  const Priors least_free = free_score(Priors::Constant(rest));
  const Priors least_held = held_score(Priors::Constant(rest));
  Matrix out(2, count);
  const double time = n <= kFewRows ? 0 : 0.5 * n * n * (n + grams.cols());
  parallel_for((count + kPriors - 1) / kPriors, time, [&](Index begin, Index end) {
    std::vector<Priors> matrix(grams.rows()), factors(grams.cols());
    for (Index first = begin * kPriors; first < end * kPriors; first += kPriors) {
      for (Index k = 0; k < kPriors; ++k) {
        const auto own = variances.row(std::min(first + k, count - 1));
        for (Index b = 0; b < grams.cols(); ++b) factors[b][k] = own[b];
      }
      combine(grams, factors, matrix.data());
      Priors trace = Priors::Zero();
      for (Index i = 0, at = 0; i < n; at += n - i++) trace += matrix[at];
      trace = trace.inverse();
      for (Priors& entry : matrix) entry *= trace;
      const Tridiagonal tridiagonal(matrix.data(), data);

      Table determinants, shares, free, held;
      Priors best_free = Priors::Constant(kInfinity), best_held = best_free;
      Index done = 0;
      for (bool open = true; open && done < kAlphas;) {
        tridiagonal.evaluate(std::ldexp(kFirstAlpha, -done), &determinants[done], &shares[done]);
        for (const Index last = done + kTogether; done < last; ++done) {
          const Priors objective = rest + data.squaredNorm() * shares[done];
          free[done] = free_score(objective) + determinants[done];
          held[done] = held_score(objective) + determinants[done];
          best_free = best_free.min(free[done]), best_held = best_held.min(held[done]);
        }
        // A lower alpha only raises the determinant, and leaves the objective above the rest.
        const Priors& reached = determinants[done - 3];
        open = (least_free + reached < best_free).any() ||
               (is_given && (least_held + reached < best_held).any());
      }
      for (Index k = 0; k < std::min(kPriors, count - first); ++k) {
        // The freedom is the determinant's slope. Past its limit the scores end, and could be
        // lower.
        Index allowed = 1;
        const auto freedom = [&](Index at) {
          return determinants[at][k] - determinants[at - 1][k];
        };
        while (allowed < done && freedom(allowed) < std::log(2.0) * noise.most_freedom) ++allowed;
        double score = least_between(free, k, allowed);
        if (allowed < done && free[allowed][k] < score) score = kNaN;
        out.col(first + k) << score, is_given ? least_between(held, k, done) : kInfinity;
      }
    }
  });
  return out;
}

}  // namespace regtrust
