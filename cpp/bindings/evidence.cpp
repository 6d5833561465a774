#include "bindings/common.hpp"
#include "core/ridge.hpp"
#include "core/side_by_side.hpp"

namespace regtrust {
namespace {

using Maybe = const std::optional<Contiguous>&;

PyTypeObject* fit_type = nullptr;

// A named tuple, whose fields Python reads several times faster than those of a bound class.
py::object to_python(const Fit& fit) {
  auto out = py::reinterpret_steal<py::object>(PyStructSequence_New(fit_type));
  if (!out) throw py::error_already_set();
  Index k = 0;
  for (const double own : {fit.alpha, fit.score, fit.variance, fit.misfit, fit.freedom}) {
    PyStructSequence_SetItem(out.ptr(), k++, py::float_(own).release().ptr());
  }
  return out;
}

py::tuple to_python(const Fits& fits) {
  return py::make_tuple(to_python(fits.fit), to_python(fits.likeliest), to_python(fits.estimated));
}

void bind_fit(py::module_& module) {
  static PyStructSequence_Field fields[] = {{"alpha", nullptr},    {"score", nullptr},
                                            {"variance", nullptr}, {"misfit", nullptr},
                                            {"freedom", nullptr},  {nullptr, nullptr}};
  static PyStructSequence_Desc description{"regtrust._core.Fit", nullptr, fields, 5};
  if (!(fit_type = PyStructSequence_NewType(&description))) throw py::error_already_set();
  module.add_object("Fit", reinterpret_cast<PyObject*>(fit_type));
}

// The fields of each, in their order.
using NoiseFields = std::tuple<double, double, double, bool, bool>;
using SearchFields = std::tuple<Index, double, double, double>;

template <class Struct, class Fields>
Struct from_fields(const Fields& fields) {
  return std::apply([](auto... all) { return Struct{all...}; }, fields);
}

// Returns the best member, all scores, its spectrum and its fits.
template <class Describe>
py::tuple choose_among(Index count, const Contiguous& charges, Maybe scales, Maybe barred,
                       const py::function& is_concentrated, const NoiseFields& noise,
                       const SearchFields& search, const Describe& describe) {
  check_size(charges.size(), count);
  if (std::get<0>(search) >= count || !count) throw py::value_error("no such member");
  Members members{
      as_vector(charges), view_of(scales, count), view_of(barred, count), {}, 0, {}, {}};
  members.is_concentrated = [&](Index k, double alpha) {
    const Acquired locked;
    const Parking parking;
    return is_concentrated(k, alpha).cast<bool>();
  };
  describe(members);
  Choice found = [&] {
    const Released unlocked;
    return choose(members, from_fields<Noise>(noise), from_fields<Search>(search));
  }();
  py::list scores(count);
  for (Index k = 0; k < count; ++k) scores[k] = found.scores[k];
  return py::make_tuple(found.best, scores, std::move(found.spectrum), to_python(found.fits));
}

void bind_spectrum(py::module_& module) {
  using Array = Eigen::ArrayXd;
  py::class_<Spectrum>(module, "Spectrum", py::module_local())
      .def(py::init([](Array values, Array data, Array residual, Array counts, double rest,
                       double size, double lowest) {
        for (const Array* other : {&data, &residual, &counts}) {
          check_size(other->size(), values.size());
        }
        if (values.size() == 0 || !(lowest > 0)) throw py::value_error("an empty spectrum");
        return Spectrum{values, data, residual, counts, rest, size, lowest};
      }))
      .def_readwrite("lowest", &Spectrum::lowest)
      .def_readwrite("highest", &Spectrum::highest)
      .def_property_readonly("largest", [](const Spectrum& s) { return s.values.maxCoeff(); })
      .def_property_readonly("smallest", [](const Spectrum& s) { return s.values.minCoeff(); })
      .def("at", [](const Spectrum& s, double alpha,
                    double variance) { return to_python(s.at(alpha, variance)); })
      .def("alpha_for_misfit", &Spectrum::alpha_for_misfit)
      .def("alpha_for_freedom", &Spectrum::alpha_for_freedom)
      .def("settle",
           [](const Spectrum& s, const NoiseFields& noise, double alpha) {
             return to_python(settle(s, from_fields<Noise>(noise), alpha));
           })
      .def("damp",
           [](const Spectrum& s, double alpha, double misfit, double q, double least_weight) {
             const auto [unmade, damping, weight] = damp(s, alpha, misfit, q, least_weight);
             return py::make_tuple(unmade, damping, weight);
           });
}

}  // namespace

void bind_evidence(py::module_& module) {
  bind_fit(module);
  bind_spectrum(module);
  module.attr("DECISIVE") = kDecisive;
  module.attr("FORCED_EXCESS") = kForcedExcess;
  module.def("choose", [](const std::vector<const Spectrum*>& spectra, const Contiguous& charges,
                          Maybe scales, Maybe barred, const py::function& is_concentrated,
                          const NoiseFields& noise, const SearchFields& search) {
    return choose_among(
        spectra.size(), charges, scales, barred, is_concentrated, noise, search,
        [&](Members& members) { members.spectrum = [&](Index k) { return *spectra[k]; }; });
  });
  module.def("choose_for_each", &choose_for_each, Unlocked());
  py::class_<Ridge>(module, "Ridge", py::module_local())
      .def("solve", &Ridge::solve, Unlocked())
      .def("spectrum", &Ridge::spectrum, Unlocked());
  py::class_<Ridges>(module, "Ridges", py::module_local())
      .def(py::init(
          [](const RowsIn& rows, Maybe base, const Eigen::Ref<const Labels>& bands, bool precise) {
            const VectorView view = view_of(base, rows.cols());
            const Released unlocked;
            return Ridges(rows, view, bands, precise);
          }))
      .def_property_readonly("traces", [](const Ridges& own) { return to_numpy(own.traces()); })
      .def("ridge", &Ridges::ridge, Unlocked())
      .def("freedoms", &Ridges::freedoms, Unlocked())
      .def("choose",
           [](const Ridges& own, const RowsIn& variances, const VectorIn& data,
              const VectorIn& residual, double rest, double size, const Contiguous& charges,
              Maybe scales, Maybe barred, const py::function& is_concentrated,
              const NoiseFields& noise, const SearchFields& search) {
             return choose_among(variances.rows(), charges, scales, barred, is_concentrated, noise,
                                 search, [&](Members& members) {
                                   own.describe(members, variances, data, residual, rest, size);
                                 });
           });
}

}  // namespace regtrust
