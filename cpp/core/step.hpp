// What the solvers of the trust-region subproblem return.
#pragma once

#include "types.hpp"

namespace regtrust {

struct Step {
  Vector step;
  double alpha = kNaN;  // The multiplier in (J'J + alpha I) step = -J'r.
  Index iterations = 0;
  Vector alphas;  // Every alpha that Newton's method tried.
};

}  // namespace regtrust
