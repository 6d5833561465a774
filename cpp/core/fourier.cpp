#include "fourier.hpp"

#include <cmath>
#include <stdexcept>

namespace regtrust {
namespace {

constexpr Index kFirstLevelCache = 24 << 10;  // In bytes, with room for the twiddles.

// Odd factors come last, where a stage has no twiddles.
std::vector<Index> radices(Index size) {
  std::vector<Index> found;
  for (; size % 4 == 0; size /= 4) found.push_back(4);
  for (Index p = 2; p * p <= size; ++p) {
    for (; size % p == 0; size /= p) found.push_back(p);
  }
  if (size > 1) found.push_back(size);
  return found;
}

// The transform of `p` entries, in place. An odd p pairs each frequency with its negative.
template <int Radix, bool Backward, class T, class Turn>
EIGEN_ALWAYS_INLINE void short_transform(Pair<T>* x, Index p, const Turn* roots) {
  const auto spread = [x](Index up, Index down, const Pair<T>& even, const Pair<T>& odd) {
    x[Backward ? down : up] = even.minus_i(odd), x[Backward ? up : down] = even.plus_i(odd);
  };
  if constexpr (Radix == 2) {
    const Pair<T> sum = x[0] + x[1];
    x[1] = x[0] - x[1], x[0] = sum;
  } else if constexpr (Radix == 4) {
    const Pair<T> a = x[0] + x[2], b = x[1] + x[3];
    spread(1, 3, x[0] - x[2], x[1] - x[3]);
    x[0] = a + b, x[2] = a - b;
  } else {
    constexpr Index kHalf = (Radix ? Radix : kLargestPrime) / 2;
    Pair<T> sums[kHalf], differences[kHalf];
    const Pair<T> first = x[0];
    for (Index j = 1; j <= p / 2; ++j) {
      sums[j - 1] = x[j] + x[p - j], differences[j - 1] = x[j] - x[p - j];
      x[0] = x[0] + sums[j - 1];
    }
    for (Index k = 1; k <= p / 2; ++k) {
      Pair<T> even = first + sums[0] * roots[k].c, odd = differences[0] * roots[k].s;
      for (Index j = 1, at = k; j < p / 2; ++j) {
        at += at + k < p ? k : k - p;
        even = even + sums[j] * roots[at].c, odd = odd + differences[j] * roots[at].s;
      }
      spread(k, p - k, even, odd);
    }
  }
}

}  // namespace

bool is_transformable(Index size) {
  return size == 1 || (size > 1 && radices(size).back() <= kLargestPrime);
}

template <class T>
Fourier<T>::Fourier(Index size) {
  if (!is_transformable(size)) throw std::invalid_argument("this size has too large a factor");
  const auto turn = [](Index part, Index whole) {
    return Turn{T(std::cos(2 * kPi * part / whole)), T(std::sin(2 * kPi * part / whole))};
  };
  places_.assign(1, 0);
  for (const Index p : radices(size)) {
    Stage stage{size, p, {}, {}};
    for (Index j = 0; j < size / p; ++j) {
      for (Index k = 1; k < p; ++k) stage.twiddles.push_back(turn(j * k, size));
    }
    for (Index k = 0; k < p; ++k) stage.roots.push_back(turn(k, p));
    stages_.push_back(std::move(stage));
    size /= p;
    const Index known = places_.size();
    for (Index k = known; k < p * known; ++k) places_.push_back(places_[k - known] + size);
  }
}

template <class T>
double Fourier<T>::nanoseconds() const {
  double each = 1;
  for (const Stage& stage : stages_) each += 0.4 * stage.radix;
  return each * size();
}

template <class T>
template <bool Backward, int Radix>
void Fourier<T>::butterflies(const Stage& stage, Pair<T>* line, Index length) {
  const Index p = Radix ? Radix : stage.radix, stride = stage.size / p;
  Pair<T> x[Radix ? Radix : kLargestPrime];
  for (Pair<T>* block = line; block < line + length; block += stage.size) {
    const Turn* turns = stage.twiddles.data();
    for (Index j = 0; j < stride; ++j, turns += p - 1) {
      for (Index k = 0; k < p; ++k) x[k] = block[j + k * stride];
      if (Backward && j) {
        for (Index k = 1; k < p; ++k) x[k] = x[k].turned(turns[k - 1].c, turns[k - 1].s);
      }
      short_transform<Radix, Backward>(x, p, stage.roots.data());
      if (!Backward && j) {
        for (Index k = 1; k < p; ++k) x[k] = x[k].turned(turns[k - 1].c, -turns[k - 1].s);
      }
      for (Index k = 0; k < p; ++k) block[j + k * stride] = x[k];
    }
  }
}

template <class T>
template <bool Backward>
void Fourier<T>::apply(const Stage& stage, Pair<T>* line, Index length) {
  switch (stage.radix) {
    case 2:
      return butterflies<Backward, 2>(stage, line, length);
    case 3:
      return butterflies<Backward, 3>(stage, line, length);
    case 4:
      return butterflies<Backward, 4>(stage, line, length);
    case 5:
      return butterflies<Backward, 5>(stage, line, length);
    default:
      return butterflies<Backward, 0>(stage, line, length);
  }
}

// A block is taken through all its stages once it fits in the cache.
template <class T>
template <bool Backward>
void Fourier<T>::run(Pair<T>* line, size_t first) const {
  if (first == stages_.size()) return;
  const Stage& stage = stages_[first];
  if (stage.size * Index{sizeof(Pair<T>)} <= kFirstLevelCache) {
    for (size_t k = first; k < stages_.size(); ++k) {
      apply<Backward>(stages_[Backward ? first + stages_.size() - 1 - k : k], line, stage.size);
    }
    return;
  }
  if (!Backward) apply<false>(stage, line, stage.size);
  for (Index k = 0; k < stage.size; k += stage.size / stage.radix) {
    run<Backward>(line + k, first + 1);
  }
  if (Backward) apply<true>(stage, line, stage.size);
}

template <class T>
void Fourier<T>::forward(Pair<T>* line) const {
  run<false>(line, 0);
}

template <class T>
void Fourier<T>::backward(Pair<T>* line) const {
  run<true>(line, 0);
}

template <class T>
Pair<T>* scratch(Index count) {
  thread_local std::vector<Pair<T>> room;
  if (static_cast<Index>(room.size()) < count) room = std::vector<Pair<T>>(count);
  return room.data();
}

template class Fourier<float>;
template class Fourier<double>;
template Pair<float>* scratch(Index);
template Pair<double>* scratch(Index);

}  // namespace regtrust
