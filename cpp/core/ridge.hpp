// Ridge regression for A = rows * diag(base * variances)^(1/2), for many choices of the variances.
#pragma once

#include "choice.hpp"

namespace regtrust {

// One choice of variances, held as AA' or, if `precise`, as a triangular root of it.
class Ridge {
 public:
  Ridge(Matrix matrix, bool precise) : matrix_(std::move(matrix)), precise_(precise) {}

  Spectrum spectrum(const VectorIn& data, const VectorIn& residual, double rest, double size) const;
  // (AA' + alpha I)^-1 times each row of `right`.
  RowMatrix solve(double alpha, const RowsIn& right) const;

 private:
  Matrix matrix_;
  bool precise_;
};

// The columns come in bands that share a variance, so each band is reduced once for all choices.
// Forming AA' loses what lies below the root of the rounding error; `precise` avoids that.
class Ridges {
 public:
  // `base` has an entry for each column, or none.
  Ridges(const RowsIn& rows, const VectorIn& base, const Eigen::Ref<const Labels>& bands,
         bool precise);

  const Vector& traces() const { return traces_; }                 // Of each band's Gram matrix.
  Ridge ridge(const VectorIn& variances) const;                    // One for each band.
  Vector freedoms(const VectorIn& variances, double alpha) const;  // What each band takes.

  // Gives `members` the priors that are the rows of `variances`. It refers to all its arguments.
  void describe(Members& members, const RowsIn& variances, const VectorIn& data,
                const VectorIn& residual, double rest, double size) const;

 private:
  Matrix unpacked(const VectorIn& lower) const;

  Index size_, band_count_;
  bool precise_;
  Vector traces_;
  Matrix grams_;    // Column b holds the lower triangle of band b's, if there is room for them all.
  Matrix columns_;  // Otherwise, columns with the same Gram matrices, and their bands.
  Labels bands_;
};

}  // namespace regtrust
