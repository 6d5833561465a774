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
  // The product as real lines.
  EIGEN_ALWAYS_INLINE Pair each(const Pair& b) const { return {re * b.re, im * b.im}; }
  // This times (c + is).
  EIGEN_ALWAYS_INLINE Pair turned(T c, T s) const { return {re * c - im * s, im * c + re * s}; }
  // This plus ib, and less it.
  EIGEN_ALWAYS_INLINE Pair plus_i(const Pair& b) const { return {re - b.im, im + b.re}; }
  EIGEN_ALWAYS_INLINE Pair minus_i(const Pair& b) const { return {re + b.im, im - b.re}; }

  // From `count` consecutive numbers, of which it holds up to `kWidth`; the other lanes are zero.
  static constexpr Index kWidth = 2 * kLanesOf<T>;
  template <class Source>
  EIGEN_ALWAYS_INLINE static Pair load(const Source* from, Index count) {
    alignas(Pair) T values[kWidth];
    if (count >= kWidth) {
      for (Index k = 0; k < kWidth; ++k) values[k] = from[k];
    } else {
#pragma omp simd
      for (Index k = 0; k < kWidth; ++k) values[k] = k < count ? from[k] : 0;
    }
    return {LanesOf<T>::Map(values), LanesOf<T>::Map(values + kLanesOf<T>)};
  }
  EIGEN_ALWAYS_INLINE void store(double* to, Index count) const {
    alignas(Pair) T values[kWidth];
    LanesOf<T>::Map(values) = re, LanesOf<T>::Map(values + kLanesOf<T>) = im;
    if (count >= kWidth) {
      for (Index k = 0; k < kWidth; ++k) to[k] = values[k];
    } else {
      for (Index k = 0; k < count; ++k) to[k] = values[k];
    }
  }
  T& lane(Index k) { return k < kLanesOf<T> ? re[k] : im[k - kLanesOf<T>]; }
  T lane(Index k) const { return k < kLanesOf<T> ? re[k] : im[k - kLanesOf<T>]; }
};

}  // namespace regtrust
