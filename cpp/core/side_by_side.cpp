#include "side_by_side.hpp"

#include <stdexcept>

#include "parallel.hpp"
#include "ridge.hpp"

namespace regtrust {

RowMatrix choose_for_each(const RowsIn& grams, const RowsIn& data, const RowsIn& residuals,
                          const RowsIn& settings, bool raises_misfit) {
  const Index count = grams.rows(), m = data.cols();
  if (data.rows() != count || residuals.rows() != count || settings.rows() != count ||
      grams.cols() != m * m || settings.cols() != 10) {
    throw std::invalid_argument("each problem needs a Gram matrix, data, a residual and settings");
  }
  RowMatrix out(count, 9);
  parallel_for(count, 3000 + 100.0 * m * m, [&](Index begin, Index end) {
    const Vector none, charge = Vector::Zero(1);
    for (Index k = begin; k < end; ++k) {
      const double* own = settings.row(k).data();
      const Noise noise{own[0], own[1], own[2], false, raises_misfit};
      const double size = own[3], rest = own[4];
      const VectorView least_scale(own + 5, 1);
      const Search search{-1, 0, own[6], own[7]};
      const double q = own[8], least_weight = own[9];

      bool spectrum_suffices = true;
      Members members{charge, least_scale, none, {}, 0, {}, {}};
      members.spectrum = [&](Index) {
        return Ridge(Matrix::Map(grams.row(k).data(), m, m), false)
            .spectrum(data.row(k), residuals.row(k), rest, size);
      };
      members.is_concentrated = [&](Index, double) { return spectrum_suffices = false; };
      const Choice found = choose(members, noise, search);
      const Fit& fit = found.fits.fit;
      const Damping damped = damp(found.spectrum, fit.alpha, fit.misfit, q, least_weight);
      const double room = std::min(fit.alpha, found.fits.estimated.alpha) / found.spectrum.lowest;
      out.row(k) << fit.alpha, fit.score, fit.variance, fit.misfit, fit.freedom, damped.unmade,
          damped.damping, damped.weight, spectrum_suffices ? room : 0;
    }
  });
  return out;
}

}  // namespace regtrust
