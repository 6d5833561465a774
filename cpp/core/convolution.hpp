// Short sums of convolutions on a plane: field h is the sum over l of K(h, l) * (term l x masses).
//
// Each kernel is even along both axes, so that its spectrum is real. A strip of columns is
// transformed side by side, two in each lane, and is then transposed, so that a strip of
// frequencies can be. The padding's own columns are never transformed.
#pragma once

#include <array>
#include <optional>
#include <type_traits>
#include <vector>

#include "fourier.hpp"
#include "piecewise.hpp"

namespace regtrust {

// A square matrix whose row i has weights.row(i) in the columns from starts[i] on.
struct Band {
  Labels starts;
  RowMatrix weights;
};

// Along one axis: from its cells to as many even ones, and back from those.
struct Resampling {
  Band masses, fields;
};

template <class T>
class Convolution {
 public:
  // Single precision is for many products, and so has its terms tabulated, a row for each. In
  // double precision they would take more memory than all else, and are evaluated as they are
  // needed.
  using Tabulated = Eigen::Ref<const Eigen::Matrix<float, -1, -1, Eigen::RowMajor>>;
  using Terms = std::conditional_t<std::is_same_v<T, float>, Tabulated, Piecewise>;
  using Sizes = std::array<Index, 2>;

  // Those of one term, for each field, at the frequencies from 0 to half of the padded sizes. The
  // rows may end early, and the rest are then zero.
  struct Spectra {
    const double* values;
    Index fields, rows, columns;
  };

  Convolution(Sizes shape, Sizes padded, const std::vector<Spectra>& spectra,
              std::array<std::optional<Resampling>, 2> resampling);

  Index size() const { return shape_[0] * shape_[1]; }
  Index field_count() const { return fields_; }

  // `fields` has a flattened plane in each row.
  void convolve(const Terms& terms, const VectorIn& masses, RowsOut fields) const;
  void correlate(const Terms& terms, const RowsIn& fields, VectorOut masses) const;  // The adjoint.

 private:
  using Line = Pair<T>;
  static constexpr Index kLanes = kLanesOf<T>;

  // A plane's transform along the first axis: a line over the columns for each block of
  // frequencies.
  struct Half {
    Line* lines;
    Index blocks;
  };
  // Eigen aligns it by hand. Blocks that glibc aligns are not reused, so that the heap would grow.
  using Room = Eigen::Array<T, Eigen::Dynamic, Eigen::Dynamic>;
  // The terms from `first` on that are transformed together, and the fields. They share memory.
  struct Group {
    Index first;
    std::vector<Half> terms, fields;
    Room room;
  };

  Group group(Index first) const;
  void check(const Terms& terms, Index masses, Index fields, Index columns) const;
  // To the even cells with their padding, for the masses or else for the fields' adjoint; and back.
  void spread(int axis, bool masses, const Line* from, Line* to) const;
  void gather(int axis, bool masses, const Line* from, Line* to) const;
  double nanoseconds(int axis) const {
    return 1.5 * fourier_[axis].nanoseconds() + 8 * shape_[axis];
  }
  template <class Body>
  void for_each_strip(Index planes, const Body& body) const;
  void transform_strip(Line* line, Index column, Half half) const;
  void restore_strip(Half half, Index column, Line* line) const;
  void multiply(const Group& group, bool adjoint) const;

  Sizes shape_;
  Index fields_, width_;  // The columns, in whole strips.
  std::array<Fourier<T>, 2> fourier_;
  std::array<std::optional<Resampling>, 2> resampling_;
  std::array<Resampling, 2> adjoints_;
  std::vector<Index> blocks_;  // Of each term.
  // For each term: by field, block and frequency. Their rounding is far under the terms' own error.
  using Gains = Eigen::Array<float, kLanes, 1>;
  std::vector<std::vector<Gains>> spectra_;
};

}  // namespace regtrust
