// The response of a layered earth to a magnetic dipole, and its derivatives in conductivity.
//
// With u_j = sqrt(lambda^2 + i omega mu0 sigma_j), r_j = (u_(j-1) - u_j) / (u_(j-1) + u_j) and
// E_j = exp(-2 u_j d_j), the reflection coefficient at the top of layer j is
//   R_j = (r_j + R_(j+1) E_j) / (1 + r_j R_(j+1) E_j).
// A coil's reading is a Hankel transform of Im R_1: a weighted sum over wavenumbers lambda.
#pragma once

#include "types.hpp"

namespace regtrust {

class LayeredEarth {
 public:
  // Node k has wavenumbers[k] and inductions[k] = omega mu0 per unit of conductivity; `weights`
  // has a row per coil and a column per node. With `halfspace`, a reading becomes the conductivity
  // of the uniform ground that gives it, or NaN if none does.
  LayeredEarth(const VectorIn& wavenumbers, const VectorIn& inductions, const RowsIn& weights,
               const VectorIn& thicknesses, bool halfspace);

  struct Response {
    Vector readings;
    RowMatrix jacobian;
  };
  Response respond(const VectorIn& conductivities) const;

 private:
  // Im R_1 at each node in column 0, then its derivative for each layer.
  Matrix reflect(const VectorIn& conductivities) const;
  void convert_to_halfspace(Response& response) const;

  Vector wavenumbers_, inductions_, thicknesses_;
  RowMatrix weights_;
  bool halfspace_;
};

}  // namespace regtrust
