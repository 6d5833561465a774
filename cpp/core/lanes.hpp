// One vector register's worth of independent problems, which take the same steps side by side.
#pragma once

#include <algorithm>

#include "types.hpp"

namespace regtrust {

template <class T>
inline constexpr Index kLanesOf = std::max(16, EIGEN_MAX_STATIC_ALIGN_BYTES) / sizeof(T);

template <class T>
using LanesOf = Eigen::Array<T, kLanesOf<T>, 1>;

// As many of those as there are lanes, so that it can be transposed in registers.
template <class T>
using Tile = Eigen::Array<T, kLanesOf<T>, kLanesOf<T>>;

// Two real lines in each lane, or one complex line.
template <class T>
struct Pair {
  LanesOf<T> re, im;

  static Pair zero() { return {LanesOf<T>::Zero(), LanesOf<T>::Zero()}; }
  EIGEN_ALWAYS_INLINE Pair operator+(const Pair& b) const { return {re + b.re, im + b.im}; }
  EIGEN_ALWAYS_INLINE Pair operator-(const Pair& b) const { return {re - b.re, im - b.im}; }
  EIGEN_ALWAYS_INLINE Pair operator*(T b) const { return {re * b, im * b}; }
  EIGEN_ALWAYS_INLINE Pair operator*(const LanesOf<T>& b) const { return {re * b, im * b}; }
  EIGEN_ALWAYS_INLINE Pair each(const Pair& b) const { return {re * b.re, im * b.im}; }  // As reals.
  // This times (c + is).
  EIGEN_ALWAYS_INLINE Pair turned(T c, T s) const { return {re * c - im * s, im * c + re * s}; }
  // This plus ib, and less it.
  EIGEN_ALWAYS_INLINE Pair plus_i(const Pair& b) const { return {re - b.im, im + b.re}; }
  EIGEN_ALWAYS_INLINE Pair minus_i(const Pair& b) const { return {re + b.im, im - b.re}; }

  // From `count` consecutive numbers, of which it holds up to `kWidth`; the other lanes are zero.
  static constexpr Index kWidth = 2 * kLanesOf<T>;
  template <class Source>
  EIGEN_ALWAYS_INLINE static Pair load(const Source* from, Index count) {
    Pair out = zero();
    T *re = out.re.data(), *im = out.im.data();
    if (count >= kWidth) {
      for (Index k = 0; k < kLanesOf<T>; ++k) re[k] = from[k], im[k] = from[kLanesOf<T> + k];
      return out;
    }
    for (Index k = 0; k < count; ++k) out.lane(k) = from[k];
    return out;
  }
  EIGEN_ALWAYS_INLINE void store(double* to, Index count) const {
    if (count >= kWidth) {
      for (Index k = 0; k < kLanesOf<T>; ++k) to[k] = re[k], to[kLanesOf<T> + k] = im[k];
      return;
    }
    for (Index k = 0; k < count; ++k) to[k] = lane(k);
  }
  T& lane(Index k) { return k < kLanesOf<T> ? re[k] : im[k - kLanesOf<T>]; }
  T lane(Index k) const { return k < kLanesOf<T> ? re[k] : im[k - kLanesOf<T>]; }
};

}  // namespace regtrust
