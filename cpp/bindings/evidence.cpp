#include "bindings/common.hpp"
#include "core/dense.hpp"
#include "core/multipliers.hpp"
#include "core/ridge.hpp"

namespace regtrust {

void bind_evidence(py::module_& module) {
  using Array = Eigen::ArrayXd;
  module.def("row_basis", &row_basis, Unlocked());
  py::class_<Cholesky>(module, "Cholesky", py::module_local())
      .def(py::init([](const RowsIn& matrix, const VectorIn& shifts) {
        const Released unlocked;
        return Cholesky(matrix.transpose(), shifts);
      }))
      .def("solve", &Cholesky::solve, Unlocked());
  py::class_<Fit>(module, "Fit", py::module_local())
      .def_readonly("alpha", &Fit::alpha)
      .def_readonly("score", &Fit::score)
      .def_readonly("variance", &Fit::variance)
      .def_readonly("misfit", &Fit::misfit)
      .def_readonly("freedom", &Fit::freedom);
  py::class_<Evidence>(module, "Evidence", py::module_local())
      .def_readonly("estimated", &Evidence::estimated)
      .def_readonly("given", &Evidence::given);
  py::class_<NoiseLimits>(module, "NoiseLimits", py::module_local())
      .def(py::init<double, double, double>());
  py::class_<Spectrum>(module, "Spectrum", py::module_local())
      .def(py::init([](Array values, Array data, Array residual, Array counts, double rest,
                       double size, double lowest) {
        for (const Array* other : {&data, &residual, &counts}) {
          check_size(other->size(), values.size());
        }
        if (values.size() == 0 || !(lowest > 0)) throw py::value_error("an empty spectrum");
        return Spectrum{values, data, residual, counts, rest, size, lowest};
      }))
      .def_readonly("values", &Spectrum::values)
      .def_readwrite("lowest", &Spectrum::lowest)
      .def_readwrite("highest", &Spectrum::highest)
      .def_property_readonly("largest", [](const Spectrum& s) { return s.values.maxCoeff(); })
      .def("at", &Spectrum::at)
      .def("weigh", &Spectrum::weigh)
      .def("alpha_for_misfit", &Spectrum::alpha_for_misfit)
      .def("alpha_for_freedom", &Spectrum::alpha_for_freedom)
      .def("change", &Spectrum::change)
      .def("damping", &Spectrum::damping);
  // The scores of each spectrum's two fits, in two rows.
  module.def(
      "scores",
      [](const std::vector<const Spectrum*>& spectra, const NoiseLimits& noise,
         const VectorIn& least_scales) {
        check_size(least_scales.size(), spectra.size());
        RowMatrix scores(2, least_scales.size());
        for (Index k = 0; k < scores.cols(); ++k) {
          const Evidence found = spectra[k]->weigh(noise, least_scales[k]);
          scores.col(k) << found.estimated.score, found.given.score;
        }
        return scores;
      },
      Unlocked());
  py::class_<Ridge>(module, "Ridge", py::module_local()).def("solve", &Ridge::solve, Unlocked());
  py::class_<Ridges>(module, "Ridges", py::module_local())
      .def(py::init([](const RowsIn& rows, const Eigen::Ref<const Labels>& bands, bool precise) {
        const Released unlocked;
        return Ridges(rows, bands, precise);
      }))
      .def("ridge", &Ridges::ridge, Unlocked())
      .def("spectra", &Ridges::spectra, Unlocked());
  module.def(
      "multipliers",
      [](const RowsIn& S, const VectorIn& violations) {
        return multipliers(S.transpose(), violations);
      },
      Unlocked());
}

}  // namespace regtrust
