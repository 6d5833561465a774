// The choice of weight, noise and damping for many small problems, which have one prior each.
#pragma once

#include "types.hpp"

namespace regtrust {

// Every matrix has a row for each problem; those of `grams` are its AA', flattened.
//
// The columns of `settings` are the sigma, ceiling and most freedom of `Noise`; the size and rest
// of `Spectrum`; the least scale of `Members`; the two variances of `Search`; and the q and least
// weight of `damp`.
//
// Those of the result are the `Fit` to step toward; its `Damping`; and the lesser of its alpha and
// the estimated one, over the least that rounding allows. That last is 0 if the choice needs more
// than the spectrum.
RowMatrix choose_for_each(const RowsIn& grams, const RowsIn& data, const RowsIn& residuals,
                          const RowsIn& settings, bool raises_misfit);

}  // namespace regtrust
