// The fast Fourier transform, of a line in each lane.
//
// It works in place, by decimation in frequency (Gentleman and Sande 1966), and so leaves the
// frequencies in a scrambled order. Its adjoint takes them in that order, so nothing sorts them.
#pragma once

#include <vector>

#include "lanes.hpp"

namespace regtrust {

// A prime factor costs its own size in operations for each entry. Past this, other methods win.
inline constexpr Index kLargestPrime = 127;

bool is_transformable(Index size);

template <class T>
class Fourier {
 public:
  explicit Fourier(Index size);

  Index size() const { return places_.size(); }
  Index place(Index frequency) const { return places_[frequency]; }
  double nanoseconds() const;  // Of one transform.

  void forward(Pair<T>* line) const;
  void backward(Pair<T>* line) const;  // `size` times the inverse.

 private:
  struct Turn {
    T c, s;
  };
  struct Stage {
    Index size, radix;
    std::vector<Turn> twiddles;  // For each butterfly, radix - 1 of them.
    std::vector<Turn> roots;     // Of unity, for the radix.
  };

  template <bool Backward>
  void run(Pair<T>* line, size_t first) const;
  template <bool Backward>
  static void apply(const Stage& stage, Pair<T>* line, Index length);
  template <bool Backward, int Radix>
  static void butterflies(const Stage& stage, Pair<T>* line, Index length);

  std::vector<Stage> stages_;
  std::vector<Index> places_;
};

// Room for `count` pairs, which is this thread's own until it next asks.
template <class T>
Pair<T>* scratch(Index count);

}  // namespace regtrust
