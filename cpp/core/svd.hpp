// The singular values of a matrix with few columns, where LAPACK's time is all in setting out.
#pragma once

#include "types.hpp"

namespace regtrust {

struct UnitSvd {
  Matrix U;
  Vector values;  // From the largest down.
  RowMatrix Vt;
  Vector sizes;  // Of the columns; infinite for one of zeros.
};

// Of a tall matrix whose columns are first given unit length: Gram-Schmidt, twice, and then
// Jacobi's rotations on the columns of the triangle (Hestenes 1958).
UnitSvd unit_svd(Matrix A);

}  // namespace regtrust
