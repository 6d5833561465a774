// A matrix known by its products, which is all that the Krylov methods need.
#pragma once

#include "types.hpp"

namespace regtrust {

class LinearMap {
 public:
  virtual ~LinearMap() = default;
  virtual Index rows() const = 0;
  virtual Index cols() const = 0;
  virtual void apply(const VectorIn& v, VectorOut out) const = 0;
  virtual void apply_adjoint(const VectorIn& w, VectorOut out) const = 0;
};

}  // namespace regtrust
