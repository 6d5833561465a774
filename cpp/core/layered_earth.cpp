#include "layered_earth.hpp"

#include <cmath>
#include <stdexcept>
#include <vector>

#include "parallel.hpp"

namespace regtrust {
namespace {

// One vector register's worth: more would spill, as a layer needs many values at once.
constexpr Index kLanes = std::max(4, EIGEN_MAX_STATIC_ALIGN_BYTES / 8);
using Lanes = Eigen::Array<double, kLanes, 1>;

// Real and imaginary parts apart, which vectorizes where std::complex does not.
struct Complex {
  Lanes re, im;
};

EIGEN_ALWAYS_INLINE Complex operator+(const Complex& a, const Complex& b) {
  return {a.re + b.re, a.im + b.im};
}
EIGEN_ALWAYS_INLINE Complex operator+(double a, const Complex& b) { return {a + b.re, b.im}; }
EIGEN_ALWAYS_INLINE Complex operator*(double a, const Complex& b) { return {a * b.re, a * b.im}; }
EIGEN_ALWAYS_INLINE Complex operator*(const Complex& a, const Complex& b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
EIGEN_ALWAYS_INLINE Complex inverse(const Complex& a) {
  const Lanes scale = (a.re.square() + a.im.square()).inverse();
  return {a.re * scale, -a.im * scale};
}
EIGEN_ALWAYS_INLINE Complex one_minus_square(const Complex& a) { return 1 + -1 * (a * a); }

// For a positive real part.
EIGEN_ALWAYS_INLINE Complex root(const Complex& a) {
  const Lanes re = (0.5 * ((a.re.square() + a.im.square()).sqrt() + a.re)).sqrt();
  return {re, 0.5 * a.im / re};
}

// exp(-w) for |Im w| <= Re w, by scaling and squaring, which needs no sine. Beyond 40 it is zero
// to rounding. Seven squarings undo the division by 2^7.
EIGEN_ALWAYS_INLINE Complex decay(const Complex& w) {
  const Complex small{w.re.min(40.0) / -128, w.im.min(40.0) / -128};
  Complex sum{Lanes::Ones(), Lanes::Zero()};
  for (int k = 12; k > 0; --k) sum = 1 + (1.0 / k) * (small * sum);
  for (int k = 0; k < 7; ++k) sum = sum * sum;
  return sum;
}

// What the upward pass leaves for the derivatives.
struct Layer {
  Complex u, inverse_sum2, r, E, returned, inverse_denominator2;
};

constexpr double kNanosecondsPerNode = 25;  // In each layer, as measured.

void check_layers(Index conductivities, Index thicknesses) {
  if (conductivities != thicknesses + 1) throw std::invalid_argument("one conductivity per layer");
}

Vector padded(const VectorIn& values, double fill) {
  Vector out = Vector::Constant((values.size() + kLanes - 1) / kLanes * kLanes, fill);
  out.head(values.size()) = values;
  return out;
}

}  // namespace

LayeredEarth::LayeredEarth(const VectorIn& wavenumbers, const VectorIn& inductions,
                           const RowsIn& weights, bool halfspace)
    : wavenumbers_(padded(wavenumbers, 1)),
      inductions_(padded(inductions, 0)),
      weights_(RowMatrix::Zero(weights.rows(), wavenumbers_.size())),
      halfspace_(halfspace) {
  if (inductions.size() != wavenumbers.size() || weights.cols() != wavenumbers.size()) {
    throw std::invalid_argument("each node needs a wavenumber, an induction and weights");
  }
  weights_.leftCols(weights.cols()) = weights;
}

Matrix LayeredEarth::reflect(const VectorIn& sigma, const VectorIn& thicknesses,
                             bool by_thickness) const {
  const Index n = sigma.size();
  Matrix out(wavenumbers_.size(), by_thickness ? 2 * n : n + 1);
  std::vector<Layer> layers(n);
  const Complex zero{Lanes::Zero(), Lanes::Zero()};
  for (Index k = 0; k < wavenumbers_.size(); k += kLanes) {
    const Lanes lambda = wavenumbers_.segment<kLanes>(k),
                induction = inductions_.segment<kLanes>(k);
    const Complex air{lambda, Lanes::Zero()};
    for (Index j = 0; j < n; ++j) layers[j].u = root({lambda.square(), induction * sigma[j]});

    Complex R = zero;
    for (Index j = n - 1; j >= 0; --j) {
      Layer& layer = layers[j];
      const Complex inverse_sum = inverse((j ? layers[j - 1].u : air) + layer.u);
      layer.inverse_sum2 = inverse_sum * inverse_sum;
      // The difference of squares avoids the cancellation in u_(j-1) - u_j.
      const double contrast = (j ? sigma[j - 1] : 0) - sigma[j];
      layer.r = Complex{Lanes::Zero(), induction * contrast} * layer.inverse_sum2;
      layer.E = j + 1 < n ? decay(2 * thicknesses[j] * layer.u) : zero;
      layer.returned = R * layer.E;
      const Complex inverse_denominator = inverse(1 + layer.r * layer.returned);
      layer.inverse_denominator2 = inverse_denominator * inverse_denominator;
      R = (layer.r + layer.returned) * inverse_denominator;
    }
    out.col(0).segment<kLanes>(k) = R.im;

    // Downward, `chain` is dR_1/dR_j and `by_u` gathers dR_1/du_j, which layer j + 1 completes.
    Complex chain{Lanes::Ones(), Lanes::Zero()}, by_u = zero;
    const auto store = [&](Index j) {
      out.col(j + 1).segment<kLanes>(k) = 0.5 * induction * (by_u * inverse(layers[j].u)).re;
    };
    for (Index j = 0; j < n; ++j) {
      const Layer& layer = layers[j];
      const Complex common = chain * layer.inverse_denominator2;
      const Complex by_r = 2 * (common * one_minus_square(layer.returned) * layer.inverse_sum2);
      const Complex by_returned = common * one_minus_square(layer.r);
      if (j) {
        by_u = by_u + by_r * layer.u;
        store(j - 1);
      }
      by_u = -1 * (by_r * (j ? layers[j - 1].u : air));
      if (j + 1 < n) {
        const Complex by_path = -2 * (by_returned * layer.returned);  // By u_j d_j.
        by_u = by_u + thicknesses[j] * by_path;
        if (by_thickness) out.col(n + 1 + j).segment<kLanes>(k) = (by_path * layer.u).im;
      }
      chain = by_returned * layer.E;
    }
    store(n - 1);
  }
  return out;
}

void LayeredEarth::convert_to_halfspace(Response& response) const {
  const Matrix insulator = reflect(Vector::Zero(1), Vector(), false);
  for (Index coil = 0; coil < weights_.rows(); ++coil) {
    // Up to its peak the reading is concave in conductivity, so Newton's method climbs to the root.
    const double wanted = response.readings[coil];
    double sigma = wanted / weights_.row(coil).dot(insulator.col(1)), slope = 1;
    for (int iteration = 0; iteration < 60 && sigma >= 0; ++iteration) {
      const Matrix uniform = reflect(Vector::Constant(1, sigma), Vector(), false);
      slope = weights_.row(coil).dot(uniform.col(1));
      const double change = (wanted - weights_.row(coil).dot(uniform.col(0))) / slope;
      sigma = slope > 0 ? sigma + change : kNaN;
      if (std::abs(change) <= 1e-8 * sigma) break;
    }
    response.readings[coil] = sigma >= 0 ? sigma : kNaN;
    response.jacobian.row(coil) /= slope;
  }
}

LayeredEarth::Response LayeredEarth::respond(const VectorIn& conductivities,
                                             const VectorIn& thicknesses, bool by_thickness) const {
  check_layers(conductivities.size(), thicknesses.size());
  const Matrix all = weights_.lazyProduct(reflect(conductivities, thicknesses, by_thickness));
  Response response{all.col(0), all.rightCols(all.cols() - 1)};
  if (halfspace_) convert_to_halfspace(response);
  return response;
}

std::pair<RowMatrix, RowMatrix> LayeredEarth::respond_many(const RowsIn& conductivities,
                                                           const RowsIn& thicknesses,
                                                           bool by_thickness) const {
  const Index count = conductivities.rows(), n = conductivities.cols(), coils = weights_.rows();
  check_layers(n, thicknesses.cols());
  if (thicknesses.rows() != count) throw std::invalid_argument("thicknesses for each sounding");
  RowMatrix readings(count, coils), jacobians(count, coils * (by_thickness ? 2 * n - 1 : n));
  parallel_for(count, kNanosecondsPerNode * wavenumbers_.size() * n, [&](Index begin, Index end) {
    for (Index k = begin; k < end; ++k) {
      const Response own = respond(conductivities.row(k), thicknesses.row(k), by_thickness);
      readings.row(k) = own.readings;
      jacobians.row(k) = own.jacobian.reshaped<Eigen::RowMajor>();
    }
  });
  return {std::move(readings), std::move(jacobians)};
}

}  // namespace regtrust
