// The scores of many priors at once, roughly, with one in each lane and no eigenvalues.
//
// Reflections take AA' to a tridiagonal T, and the data to the first axis. The pivots of T + alpha
// then give both the determinant and the objective, on a grid of alphas.
#pragma once

#include "spectrum.hpp"

namespace regtrust {

// Up to here, a decomposition takes some tens of microseconds. Such problems come in bulk, where
// threads are better spent on whole problems.
inline constexpr Index kFewRows = 32;

// Column b of `grams` is the lower triangle of band b's Gram matrix, column by column, and each row
// of `variances` is a prior. Returns what `Spectrum::weigh` scores its two fits, in two rows; NaN
// where the best weight is near one of its limits.
Matrix screen(const MatrixIn& grams, const RowsIn& variances, const VectorIn& data, double rest,
              double size, const NoiseLimits& noise);

}  // namespace regtrust
