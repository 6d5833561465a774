// The orthonormal cosines of a domain, on a grid that lies in its middle.
//
// A line of N entries takes one Fourier transform of that length, in which its odd entries follow
// the even ones backward (Makhoul 1980). Two real lines share it.
#pragma once

#include <vector>

#include "fourier.hpp"
#include "linear_map.hpp"

namespace regtrust {

// From the first modes along each axis to the grid, both in row-major order.
class Cosines final : public LinearMap {
 public:
  using Shape = std::vector<Index>;
  Cosines(const Shape& grid, const Shape& domain, const Shape& kept);

  Index rows() const override { return size_; }
  Index cols() const override { return modes_; }
  void apply(const VectorIn& u, VectorOut out) const override;
  void apply_adjoint(const VectorIn& v, VectorOut out) const override;

  // The same for `count` consecutive arrays.
  void synthesize(const double* u, Index count, double* out) const;
  void analyze(const double* v, Index count, double* out) const;

 private:
  struct Axis {
    Axis(Index size, Index domain, Index kept);
    void analyze(const double* v, Index outer, Index inner, double* out) const;
    void synthesize(const double* u, Index outer, Index inner, double* out) const;

    Index size, domain, kept;
    Fourier<double> fourier;
    std::vector<Index> places;  // Of the grid's entries, in the line that is transformed.
    Eigen::ArrayXd c, s;        // The cosine and sine of pi k / 2N, with the norm of mode k.
  };

  std::vector<Axis> axes_;
  Index size_ = 1, modes_ = 1;
};

}  // namespace regtrust
