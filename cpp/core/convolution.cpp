#include "convolution.hpp"

#include <stdexcept>

#include "large_pages.hpp"
#include "parallel.hpp"

namespace regtrust {
namespace {

// Of a group of terms. Each further group costs one more transform of each field.
constexpr Index kMostBytes = 8 << 20, kFewestTerms = 4;

void check_band(const Band& band, Index size) {
  if (band.starts.size() != size || band.weights.rows() != size || band.starts.minCoeff() < 0 ||
      band.starts.maxCoeff() + band.weights.cols() > size) {
    throw std::invalid_argument("a band does not fit its axis");
  }
}

template <class T>
void apply_band(const Band& band, const Pair<T>* from, Pair<T>* to) {
  for (Index i = 0; i < band.starts.size(); ++i) {
    Pair<T> sum = Pair<T>::zero();
    for (Index k = 0; k < band.weights.cols(); ++k) {
      sum = sum + from[band.starts[i] + k] * T(band.weights(i, k));
    }
    to[i] = sum;
  }
}

using Tabulated = Convolution<float>::Tabulated;

std::pair<Index, Index> sizes_of(const Tabulated& terms) { return {terms.rows(), terms.cols()}; }
std::pair<Index, Index> sizes_of(const Piecewise& terms) {
  return {terms.functions, terms.places.size()};
}

EIGEN_ALWAYS_INLINE Pair<float> term_at(const Tabulated& terms, Index l, Index first, Index count) {
  return Pair<float>::load(terms.row(l).data() + first, count);
}

EIGEN_ALWAYS_INLINE Pair<double> term_at(const Piecewise& terms, Index l, Index first,
                                         Index count) {
  double values[Pair<double>::kWidth];
  terms.evaluate(l, first, std::min(count, Pair<double>::kWidth), values);
  return Pair<double>::load(values, count);
}

Band transposed(const Band& band) {
  const Index size = band.starts.size();
  Labels first = Labels::Constant(size, size), last = Labels::Zero(size);
  const auto for_each_entry = [&](const auto& visit) {
    for (Index i = 0; i < size; ++i) {
      for (Index k = 0; k < band.weights.cols(); ++k) {
        if (band.weights(i, k)) visit(i, band.starts[i] + k, band.weights(i, k));
      }
    }
  };
  for_each_entry([&](Index i, Index j, double) { first[j] = std::min(first[j], i), last[j] = i; });
  const Index width = std::max<Index>((last - first).maxCoeff() + 1, 1);
  Band out{first.cwiseMin(size - width), RowMatrix::Zero(size, width)};
  for_each_entry([&](Index i, Index j, double own) { out.weights(j, i - out.starts[j]) = own; });
  return out;
}

}  // namespace

template <class T>
Convolution<T>::Convolution(Sizes shape, Sizes padded, const std::vector<Spectra>& spectra,
                            std::array<std::optional<Resampling>, 2> resampling)
    : shape_(shape),
      fields_(spectra.empty() ? 0 : spectra[0].fields),
      width_((shape[1] + Line::kWidth - 1) / Line::kWidth * Line::kWidth),
      fourier_{Fourier<T>(padded[0]), Fourier<T>(padded[1])},
      resampling_(std::move(resampling)) {
  for (int axis : {0, 1}) {
    if (shape[axis] < 1 || padded[axis] < shape[axis] || padded[axis] % 2) {
      throw std::invalid_argument("the padded sizes must be even, and hold the plane");
    }
    if (const auto& own = resampling_[axis]) {
      check_band(own->masses, shape[axis]), check_band(own->fields, shape[axis]);
      adjoints_[axis] = {transposed(own->masses), transposed(own->fields)};
    }
  }
  if (!fields_) throw std::invalid_argument("expected spectra");
  const Index count = padded[1] / 2 + 1;
  for (const Spectra& own : spectra) {
    if (own.fields != fields_ || own.rows > padded[0] / 2 + 1 || own.columns != count) {
      throw std::invalid_argument("the spectra do not fit the padded plane");
    }
    blocks_.push_back((own.rows + kLanes - 1) / kLanes);
  }
  const double scale = 0.5 / padded[0] / padded[1];  // Parting two real lines doubles them.
  spectra_.resize(spectra.size());
  parallel_for(spectra.size(), fields_ * padded[0] * count, [&](Index begin, Index end) {
    for (Index l = begin; l < end; ++l) {
      spectra_[l].reserve(fields_ * blocks_[l] * count);
      prefer_large_pages(spectra_[l].data(), spectra_[l].capacity() * sizeof(Gains));
      spectra_[l].assign(fields_ * blocks_[l] * count, Gains::Zero());
      const double* from = spectra[l].values;
      for (Index h = 0; h < fields_; ++h) {
        for (Index i = 0; i < spectra[l].rows; ++i, from += count) {
          Gains* to = &spectra_[l][(h * blocks_[l] + i / kLanes) * count];
          for (Index k = 0; k < count; ++k) to[k][i % kLanes] = scale * from[k];
        }
      }
    }
  });
}

template <class T>
typename Convolution<T>::Group Convolution<T>::group(Index first) const {
  const Index most = kMostBytes / (width_ * sizeof(Line));
  std::vector<Index> sizes;
  Index widest = 0, total = 0;
  for (size_t l = first; l < blocks_.size() && (total < most || sizes.size() < kFewestTerms); ++l) {
    sizes.push_back(blocks_[l]), total += blocks_[l], widest = std::max(widest, blocks_[l]);
  }
  const Index terms = sizes.size();
  sizes.resize(std::max(terms, fields_));
  std::fill_n(sizes.begin(), fields_, widest);
  total = 0;
  for (const Index blocks : sizes) total += blocks * width_;
  Group found{first, {}, {}, Room(Line::kWidth, total)};
  Line* next = reinterpret_cast<Line*>(found.room.data());
  prefer_large_pages(next, total * sizeof(Line));
  for (Index k = 0; k < static_cast<Index>(sizes.size()); next += sizes[k++] * width_) {
    if (k < terms) found.terms.push_back({next, blocks_[first + k]});
    if (k < fields_) found.fields.push_back({next, widest});
  }
  return found;
}

template <class T>
void Convolution<T>::check(const Terms& terms, Index masses, Index fields, Index columns) const {
  if (sizes_of(terms) != std::pair(static_cast<Index>(blocks_.size()), size()) ||
      masses != size() || fields != fields_ || columns != size()) {
    throw std::invalid_argument("the terms, masses and fields do not fit this convolution");
  }
}

template <class T>
void Convolution<T>::spread(int axis, bool masses, const Line* from, Line* to) const {
  if (resampling_[axis]) {
    apply_band(masses ? resampling_[axis]->masses : adjoints_[axis].fields, from, to);
  } else if (from != to) {
    std::copy_n(from, shape_[axis], to);
  }
  std::fill(to + shape_[axis], to + fourier_[axis].size(), Line::zero());
}

template <class T>
void Convolution<T>::gather(int axis, bool masses, const Line* from, Line* to) const {
  if (resampling_[axis]) {
    apply_band(masses ? adjoints_[axis].masses : resampling_[axis]->fields, from, to);
  } else if (from != to) {
    std::copy_n(from, shape_[axis], to);
  }
}

// Of z = a + ib, the transforms of a and b are Z(k) + conj Z(-k) and (Z(k) - conj Z(-k)) / i,
// halved.
template <class T>
void Convolution<T>::transform_strip(Line* z, Index column, Half half) const {
  const Fourier<T>& fourier = fourier_[0];
  const Index n = fourier.size();
  fourier.forward(z);
  Tile<T> tiles[4];
  for (Index block = 0; block < half.blocks; ++block) {
    for (Index lane = 0; lane < kLanes; ++lane) {
      const Index k = std::min(block * kLanes + lane, n / 2);
      const Line &up = z[fourier.place(k)], &down = z[fourier.place(k ? n - k : 0)];
      tiles[0].col(lane) = up.re + down.re, tiles[1].col(lane) = up.im - down.im;
      tiles[2].col(lane) = up.im + down.im, tiles[3].col(lane) = down.re - up.re;
    }
    for (auto& tile : tiles) tile.transposeInPlace();
    Line* to = half.lines + block * width_ + column;
    for (Index k = 0; k < kLanes; ++k) {
      to[k] = {tiles[0].col(k), tiles[1].col(k)};
      to[kLanes + k] = {tiles[2].col(k), tiles[3].col(k)};
    }
  }
}

template <class T>
void Convolution<T>::restore_strip(Half half, Index column, Line* z) const {
  const Fourier<T>& fourier = fourier_[0];
  const Index n = fourier.size();
  if (half.blocks * kLanes <= n / 2) std::fill_n(z, n, Line::zero());
  Tile<T> tiles[4];
  for (Index block = 0; block < half.blocks; ++block) {
    const Line* from = half.lines + block * width_ + column;
    for (Index k = 0; k < kLanes; ++k) {
      tiles[0].col(k) = from[k].re, tiles[2].col(k) = from[kLanes + k].re;
      tiles[1].col(k) = from[k].im, tiles[3].col(k) = from[kLanes + k].im;
    }
    for (auto& tile : tiles) tile.transposeInPlace();
    for (Index lane = 0, k = block * kLanes; lane < kLanes && k <= n / 2; ++lane, ++k) {
      const auto at = [&](int tile) { return tiles[tile].col(lane); };
      z[fourier.place(k ? n - k : 0)] = {at(0) + at(3), at(2) - at(1)};
      z[fourier.place(k)] = {at(0) - at(3), at(2) + at(1)};
    }
  }
  fourier.backward(z);
}

// Along the second axis, a block at a time. The fields' transforms are held, and the terms' pass.
template <class T>
void Convolution<T>::multiply(const Group& group, bool adjoint) const {
  const Fourier<T>& fourier = fourier_[1];
  const Index n = fourier.size(), terms = group.terms.size(), count = n / 2 + 1;
  const double time = (terms + fields_) * nanoseconds(1);
  parallel_for(group.fields[0].blocks, time, [&](Index begin, Index end) {
    Line *term = scratch<T>((fields_ + 1) * n), *fields = term + n;
    for (Index block = begin; block < end; ++block) {
      const auto read = [&](Half half, Line* z) {
        spread(1, !adjoint, half.lines + block * width_, z);
        fourier.forward(z);
      };
      const auto write = [&](Line* z, Half half) {
        fourier.backward(z);
        gather(1, adjoint, z, half.lines + block * width_);
        std::fill_n(half.lines + block * width_ + shape_[1], width_ - shape_[1], Line::zero());
      };
      if (!adjoint) std::fill_n(fields, fields_ * n, Line::zero());
      for (Index h = 0; adjoint && h < fields_; ++h) read(group.fields[h], fields + h * n);
      for (Index l = 0; l < terms; ++l) {
        const Half half = group.terms[l];
        if (block >= half.blocks) continue;
        if (!adjoint) read(half, term);
        for (Index h = 0; h < fields_; ++h) {
          const Gains* gains = &spectra_[group.first + l][(h * half.blocks + block) * count];
          const Line* from = adjoint ? fields + h * n : term;
          Line* to = adjoint ? term : fields + h * n;
          const auto filter = [&](Index k, const Gains& stored) {
            LanesOf<T> gain;
#pragma omp simd
            for (Index lane = 0; lane < kLanes; ++lane) gain.data()[lane] = stored.data()[lane];
            const Index at = fourier.place(k);
            to[at] = adjoint && h == 0 ? from[at] * gain : to[at] + from[at] * gain;
          };
          // The gains come from far memory, so it is they that are read in order.
          filter(0, gains[0]);
          for (Index k = 1; k < n / 2; ++k) filter(k, gains[k]), filter(n - k, gains[k]);
          filter(n / 2, gains[n / 2]);
        }
        if (adjoint) write(term, half);
      }
      for (Index h = 0; !adjoint && h < fields_; ++h) write(fields + h * n, group.fields[h]);
    }
  });
}

// Calls body(first column, room for a transform, room for the cells, more of that) for each strip.
template <class T>
template <class Body>
void Convolution<T>::for_each_strip(Index planes, const Body& body) const {
  parallel_for(width_ / Line::kWidth, planes * nanoseconds(0), [&](Index begin, Index end) {
    Line *z = scratch<T>(fourier_[0].size() + 2 * shape_[0]), *strip = z + fourier_[0].size();
    Line* cells = resampling_[0] ? strip + shape_[0] : z;
    for (Index k = begin; k < end; ++k) body(k * Line::kWidth, z, cells, strip);
  });
}

template <class T>
void Convolution<T>::convolve(const Terms& terms, const VectorIn& masses, RowsOut fields) const {
  check(terms, masses.size(), fields.rows(), fields.cols());
  const Index rows = shape_[0], cols = shape_[1];
  for (Index first = 0; first < static_cast<Index>(blocks_.size());) {
    const Group own = group(first);
    const Index count = own.terms.size();
    for_each_strip(count, [&](Index j, Line* z, Line* cells, Line* strip) {
      for (Index i = 0; i < rows; ++i)
        strip[i] = Line::load(masses.data() + i * cols + j, cols - j);
      for (Index l = 0; l < count; ++l) {
        for (Index i = 0; i < rows; ++i)
          cells[i] = strip[i].each(term_at(terms, first + l, i * cols + j, cols - j));
        spread(0, true, cells, z);
        transform_strip(z, j, own.terms[l]);
      }
    });
    multiply(own, false);
    for_each_strip(fields_, [&](Index j, Line* z, Line* cells, Line*) {
      for (Index h = 0; h < fields_; ++h) {
        restore_strip(own.fields[h], j, z);
        gather(0, false, z, cells);
        double* to = fields.row(h).data() + j;
        for (Index i = 0; i < rows; ++i, to += cols) {
          (first ? cells[i] + Line::load(to, cols - j) : cells[i]).store(to, cols - j);
        }
      }
    });
    first += count;
  }
}

template <class T>
void Convolution<T>::correlate(const Terms& terms, const RowsIn& fields, VectorOut masses) const {
  check(terms, masses.size(), fields.rows(), fields.cols());
  const Index rows = shape_[0], cols = shape_[1];
  for (Index first = 0; first < static_cast<Index>(blocks_.size());) {
    const Group own = group(first);
    const Index count = own.terms.size();
    for_each_strip(fields_, [&](Index j, Line* z, Line* cells, Line*) {
      for (Index h = 0; h < fields_; ++h) {
        const double* from = fields.row(h).data() + j;
        for (Index i = 0; i < rows; ++i) cells[i] = Line::load(from + i * cols, cols - j);
        spread(0, false, cells, z);
        transform_strip(z, j, own.fields[h]);
      }
    });
    multiply(own, true);
    for_each_strip(count, [&](Index j, Line* z, Line* cells, Line* strip) {
      double* to = masses.data() + j;
      for (Index i = 0; i < rows; ++i) {
        strip[i] = first ? Line::load(to + i * cols, cols - j) : Line::zero();
      }
      for (Index l = 0; l < count; ++l) {
        restore_strip(own.terms[l], j, z);
        gather(0, true, z, cells);
        for (Index i = 0; i < rows; ++i) {
          strip[i] = strip[i] + cells[i].each(term_at(terms, first + l, i * cols + j, cols - j));
        }
      }
      for (Index i = 0; i < rows; ++i) strip[i].store(to + i * cols, cols - j);
    });
    first += count;
  }
}

template class Convolution<float>;
template class Convolution<double>;

}  // namespace regtrust
