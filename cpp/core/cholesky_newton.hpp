// The exact trust-region step: minimize |r + J p| over |p| <= radius.
//
// Newton's method on 1/|p(alpha)| = 1/radius, with p(alpha) = -(J'J + alpha I)^-1 J'r and a
// Cholesky factorization per iteration (Wang and Yuan 2005, Algorithm 4.1), inside the bracket of
// More and Sorensen (1983). A wide J factors JJ' instead.
#pragma once

#include "dense.hpp"
#include "step.hpp"

namespace regtrust {

// `rtol` bounds the relative error of |p|; `guess` is the first alpha to try, if positive.
Step cholesky_newton(const DenseMap& J, const VectorIn& residual, double radius, double rtol,
                     double guess = 0);

}  // namespace regtrust
