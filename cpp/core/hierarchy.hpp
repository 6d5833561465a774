// A basis for smooth functions on scattered points, from coarse to fine.
//
// Points are ordered so that each is the furthest from all earlier ones, along the graph. Each is
// then predicted from its nearest earlier ones by ordinary kriging, with a Matern kernel of
// smoothness 5/2 (Vecchia 1988; Guinness 2018). What is left to predict is nearly independent from
// point to point under any Matern prior, with a variance that follows from the point's scale.
#pragma once

#include "triangular.hpp"

namespace regtrust {

// `length` is the kernel's. In place of variances the result has the scales: the length times the
// fifth root of the kriging variance, and infinite for the first point of each connected part.
Triangular hierarchy(const RowsIn& points, const PairsIn& pairs, double length);

}  // namespace regtrust
