// Branch-free log and atan2, good to a few units in the last place. The library's versions are
// calls, which keep a compiler from vectorizing the loop around them, and Eigen 3.4 has no
// vector atan2.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>

#include "types.hpp"

namespace regtrust::simd {

template <class To, class From>
EIGEN_ALWAYS_INLINE To bits_as(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// The sum of z^(k - First) / (2k + 1) for k from First to Last: the series of atanh and atan.
template <int First, int Last>
EIGEN_ALWAYS_INLINE double odd_series(double z) {
  if constexpr (First == Last) {
    return 1.0 / (2 * Last + 1);
  } else if constexpr (First + 1 == Last) {
    return 1.0 / (2 * First + 1) + z * (1.0 / (2 * Last + 1));
  } else {
    return odd_series<First, First + 1>(z) + (z * z) * odd_series<First + 2, Last>(z);
  }
}

// log(2^e m) = e log 2 + 2 atanh((m - 1) / (m + 1)), with m between 1/sqrt(2) and sqrt(2).
EIGEN_ALWAYS_INLINE double log(double x) {
  constexpr std::uint64_t kOne = 0x3ff0000000000000, kRootHalf = 0x3fe6a09e667f3bcd;
  constexpr std::uint64_t kFraction = 0x000fffffffffffff, kTwoTo52 = 0x4330000000000000;
  const std::uint64_t shifted = bits_as<std::uint64_t>(x) + (kOne - kRootHalf);
  const double exponent = bits_as<double>((shifted >> 52) | kTwoTo52) - (0x1p52 + 1023);
  const double m = bits_as<double>((shifted & kFraction) + kRootHalf);
  const double s = (m - 1) / (m + 1);
  const double value = exponent * 0.69314718055994530942 + 2 * s * odd_series<0, 9>(s * s);
  const double special = x == 0 ? -kInfinity : x;
  return ((x > 0) & (x < kInfinity)) ? value : special;
}

// Folds the angle into [0, pi/4], then turns it back by the nearest multiple of pi/8.
EIGEN_ALWAYS_INLINE double atan2(double y, double x) {
  const double ax = std::abs(x), ay = std::abs(y);
  const double low = ax < ay ? ax : ay, high = ax < ay ? ay : ax;
  const bool first = low > 0.19891236737965800 * high, second = low > 0.66817863791929892 * high;
  const double tangent = (first ? 0.41421356237309505 : 0.0) + (second ? 0.58578643762690495 : 0.0);
  const double turn = (first ? kPi / 8 : 0.0) + (second ? kPi / 8 : 0.0);
  const double s = (low - tangent * high) / (high + tangent * low + 1e-308);
  double angle = turn + s * odd_series<0, 10>(-s * s);
  angle = ax < ay ? kPi / 2 - angle : angle;
  angle = x < 0 ? kPi - angle : angle;
  return std::copysign(angle, y);
}

}  // namespace regtrust::simd
