// The array types that every kernel shares.
#pragma once

#include <Eigen/Core>
#include <limits>

namespace regtrust {

using Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Labels = Eigen::Matrix<Index, Eigen::Dynamic, 1>;
using VectorIn = Eigen::Ref<const Vector>;
using VectorView = Eigen::Map<const Vector>;
using VectorOut = Eigen::Ref<Vector>;
using MatrixIn = Eigen::Ref<const Matrix>;
using RowsIn = Eigen::Ref<const RowMatrix>;
using RowsOut = Eigen::Ref<RowMatrix>;

inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kTiny = 1e-300;  // Added to a divisor that may be zero.
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kPi = 3.14159265358979323846;

inline double square(double x) { return x * x; }

// The Euclidean norm, which pays for scaling only where the squares would overflow or underflow.
inline double safe_norm(const VectorIn& v) {
  const double plain = v.norm();
  return plain > 1e-140 && plain < 1e140 ? plain : v.blueNorm();
}

}  // namespace regtrust
