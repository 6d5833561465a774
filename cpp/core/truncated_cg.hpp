// Conjugate gradients on the normal equations of J p = -r, cut off at the trust region's boundary
// (Steihaug 1983; Wang and Yuan, Algorithm 2.3) or at a share of the residual (Hanke 1997).
#pragma once

#include "linear_map.hpp"
#include "step.hpp"

namespace regtrust {

enum class InnerStop {
  kResidual,   // The first iterate with |r + J p| <= eta |r|.
  kBacktrack,  // The point on the last segment where equality holds: Hanke's (5.5).
  kMonotone,   // The last iterate whose error is sure to fall: Hanke's (6.1).
};

Step truncated_cg(const LinearMap& J, const VectorIn& residual, double radius, double eta,
                  Index max_iterations, InnerStop rule = InnerStop::kResidual);

}  // namespace regtrust
