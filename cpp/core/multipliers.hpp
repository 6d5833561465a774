// The dual of a least-distance problem with linear inequalities.
#pragma once

#include "types.hpp"

namespace regtrust {

// Minimizes mu'S mu / 2 - violations'mu over mu >= 0, for a semidefinite S with a unit diagonal.
// Mehrotra's interior-point method is used because, unlike an active-set method, it is not slowed
// by a nearly singular S or by many constraints.
Vector multipliers(const MatrixIn& S, const VectorIn& violations);

}  // namespace regtrust
