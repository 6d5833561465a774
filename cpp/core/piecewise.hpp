// Many piecewise quadratic functions of one variable, at many places.
#pragma once

#include "parallel.hpp"

namespace regtrust {

// table[function][interval] has the coefficients of 1, f and f^2, for the share f of the interval
// that lies before a place. Interval k starts at k, and the outer ones go on. `out` gets a row for
// each function.
template <class T>
void piecewise(const double* table, Index functions, Index intervals, const VectorIn& places,
               T* out) {
  parallel_for(places.size(), 2.0 * functions, [&](Index begin, Index end) {
    Labels starts(end - begin);
    Vector shares(end - begin);
    for (Index i = begin; i < end; ++i) {
      const auto k = static_cast<Index>(places[i] > 0 ? std::min(places[i], intervals - 1.0) : 0);
      starts[i - begin] = 3 * k, shares[i - begin] = places[i] - k;
    }
    for (Index l = 0; l < functions; ++l) {
      T* row = out + l * places.size() + begin;
      for (Index i = 0; i < end - begin; ++i) {
        const double* own = table + 3 * intervals * l + starts[i];
        row[i] = own[0] + shares[i] * (own[1] + shares[i] * own[2]);
      }
    }
  });
}

}  // namespace regtrust
