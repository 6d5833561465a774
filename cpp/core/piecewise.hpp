// Many piecewise quadratic functions of one variable, at many places.
#pragma once

#include "parallel.hpp"

namespace regtrust {

// table[function][interval] has the coefficients of 1, f and f^2, for the share f of the interval
// that lies before a place. Interval k starts at k, and the outer ones go on.
struct Piecewise {
  const double* table;
  Index functions, intervals;
  VectorView places;

  // One function, at `count` places from the `first` on.
  template <class T>
  void evaluate(Index function, Index first, Index count, T* __restrict out) const {
    const double *own = table + 3 * intervals * function, *at = places.data() + first;
    const double last = intervals - 1;
    for (Index i = 0; i < count; ++i) {
      const int k = static_cast<int>(at[i] > 0 ? (at[i] < last ? at[i] : last) : 0);
      const double share = at[i] - k;
      out[i] = own[3 * k] + share * (own[3 * k + 1] + share * own[3 * k + 2]);
    }
  }

  // All of them, with a row for each.
  template <class T>
  void tabulate(T* out) const {
    parallel_for(places.size(), 2.0 * functions, [&](Index begin, Index end) {
      for (Index l = 0; l < functions; ++l) {
        evaluate(l, begin, end - begin, out + l * places.size() + begin);
      }
    });
  }
};

}  // namespace regtrust
