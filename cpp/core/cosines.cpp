#include "cosines.hpp"

#include <cmath>
#include <stdexcept>

#include "parallel.hpp"

namespace regtrust {
namespace {

using Lines = Pair<double>;
constexpr Index kHalf = kLanesOf<double>;

// Up to `kWidth` lines along the middle axis of an (outer, length, inner) array.
struct Bundle {
  static Index count(Index outer, Index inner) {
    return across(outer, inner) ? inner * pieces(outer) : outer * pieces(inner);
  }

  Bundle(Index k, Index outer, Index length, Index inner) : length(length), stride(inner) {
    const bool by_outer = across(outer, inner);
    const Index side = by_outer ? outer : inner, first = k % pieces(side) * Lines::kWidth;
    gap = by_outer ? length * inner : 1, lines = std::min(Lines::kWidth, side - first);
    start = first * gap + k / pieces(side) * (by_outer ? 1 : length * inner);
  }

  // Calls put(j, entry j of each line).
  template <class Put>
  void read(const double* array, const Put& put) const {
    const double* from = array + start;
    Index j = 0;
    for (Tile<double> tiles[2]; stride == 1 && j + kHalf <= length; j += kHalf) {
      for (Index k = 0; k < Lines::kWidth; ++k) {  // A missing line repeats the last.
        tiles[k / kHalf].col(k % kHalf) =
            LanesOf<double>::Map(from + std::min(k, lines - 1) * gap + j);
      }
      for (auto& tile : tiles) tile.transposeInPlace();
      for (Index k = 0; k < kHalf; ++k) put(j + k, Lines{tiles[0].col(k), tiles[1].col(k)});
    }
    for (; j < length && gap == 1; ++j) put(j, Lines::load(from + j * stride, lines));
    for (; j < length; ++j) {
      Lines entry = Lines::zero();
      for (Index k = 0; k < lines; ++k) entry.lane(k) = from[k * gap + j * stride];
      put(j, entry);
    }
  }

  // Entry j of each line becomes get(j).
  template <class Get>
  void write(double* array, const Get& get) const {
    double* to = array + start;
    Index j = 0;
    for (Tile<double> tiles[2]; stride == 1 && j + kHalf <= length; j += kHalf) {
      for (Index k = 0; k < kHalf; ++k) {
        const Lines entry = get(j + k);
        tiles[0].col(k) = entry.re, tiles[1].col(k) = entry.im;
      }
      for (auto& tile : tiles) tile.transposeInPlace();
      for (Index k = 0; k < lines; ++k) {
        LanesOf<double>::Map(to + k * gap + j) = tiles[k / kHalf].col(k % kHalf);
      }
    }
    for (; j < length && gap == 1; ++j) get(j).store(to + j * stride, lines);
    for (; j < length; ++j) {
      const Lines entry = get(j);
      for (Index k = 0; k < lines; ++k) to[k * gap + j * stride] = entry.lane(k);
    }
  }

  Index length, stride, gap, lines, start;

 private:
  static Index pieces(Index side) { return (side + Lines::kWidth - 1) / Lines::kWidth; }
  static bool across(Index outer, Index inner) { return inner < std::min(outer, kHalf); }
};

}  // namespace

Cosines::Axis::Axis(Index size, Index domain, Index kept)
    : size(size), domain(domain), kept(kept), fourier(domain) {
  for (Index j = (domain - size) / 2; j < (domain + size) / 2; ++j) {
    places.push_back(j % 2 ? domain - 1 - j / 2 : j / 2);
  }
  const Eigen::ArrayXd angles = Eigen::ArrayXd::LinSpaced(domain, 0, domain - 1) * kPi / 2 / domain;
  c = angles.cos() / std::sqrt(2.0 * domain), s = angles.sin() / std::sqrt(2.0 * domain);
  c[0] /= std::sqrt(2.0);
}

// Mode k is w Z(k) + conj(w) Z(-k), for the transform Z and w = c - is.
void Cosines::Axis::analyze(const double* v, Index outer, Index inner, double* out) const {
  parallel_for(Bundle::count(outer, inner), 2 * fourier.nanoseconds(), [&](Index begin, Index end) {
    Lines* z = scratch<double>(domain);
    for (Index b = begin; b < end; ++b) {
      if (size < domain) std::fill_n(z, domain, Lines::zero());
      Bundle(b, outer, size, inner).read(v, [&](Index j, const Lines& x) { z[places[j]] = x; });
      fourier.forward(z);
      Bundle(b, outer, kept, inner).write(out, [&](Index k) {
        const Lines &up = z[fourier.place(k)], &down = z[fourier.place(k ? domain - k : 0)];
        return ((up + down) * c[k]).minus_i((up - down) * s[k]);
      });
    }
  });
}

void Cosines::Axis::synthesize(const double* u, Index outer, Index inner, double* out) const {
  parallel_for(Bundle::count(outer, inner), 2 * fourier.nanoseconds(), [&](Index begin, Index end) {
    Lines* z = scratch<double>(domain);
    for (Index b = begin; b < end; ++b) {
      std::fill_n(z, domain, Lines::zero());
      Bundle(b, outer, kept, inner).read(u, [&](Index k, const Lines& x) {
        Lines &up = z[fourier.place(k)], &down = z[fourier.place(k ? domain - k : 0)];
        up = up + x.turned(c[k], s[k]);
        down = down + x.turned(c[k], -s[k]);
      });
      fourier.backward(z);
      Bundle(b, outer, size, inner).write(out, [&](Index j) { return z[places[j]]; });
    }
  });
}

Cosines::Cosines(const Shape& grid, const Shape& domain, const Shape& kept) {
  if (grid.empty() || grid.size() != domain.size() || grid.size() != kept.size()) {
    throw std::invalid_argument("the grid and its domain need the same axes");
  }
  for (size_t k = 0; k < grid.size(); ++k) {
    if (std::min(grid[k], kept[k]) < 1 || std::max(grid[k], kept[k]) > domain[k])
      throw std::invalid_argument("the grid does not fit");
    axes_.emplace_back(grid[k], domain[k], kept[k]);
    size_ *= grid[k], modes_ *= kept[k];
  }
}

void Cosines::analyze(const double* v, Index count, double* out) const {
  Index outer = count * size_, inner = 1;
  Vector stages[2];
  for (size_t k = axes_.size(); k-- > 0; inner *= axes_[k].kept) {
    outer /= axes_[k].size;
    if (k) stages[k % 2].resize(outer * axes_[k].kept * inner);
    double* to = k ? stages[k % 2].data() : out;
    axes_[k].analyze(v, outer, inner, to);
    v = to;
  }
}

void Cosines::synthesize(const double* u, Index count, double* out) const {
  Index outer = count, inner = modes_;
  Vector stages[2];
  for (size_t k = 0; k < axes_.size(); outer *= axes_[k++].size) {
    inner /= axes_[k].kept;
    const bool last = k + 1 == axes_.size();
    if (!last) stages[k % 2].resize(outer * axes_[k].size * inner);
    double* to = last ? out : stages[k % 2].data();
    axes_[k].synthesize(u, outer, inner, to);
    u = to;
  }
}

void Cosines::apply(const VectorIn& u, VectorOut out) const { synthesize(u.data(), 1, out.data()); }

void Cosines::apply_adjoint(const VectorIn& v, VectorOut out) const {
  analyze(v.data(), 1, out.data());
}

}  // namespace regtrust
