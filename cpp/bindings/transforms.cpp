#include "bindings/common.hpp"
#include "core/convolution.hpp"
#include "core/cosines.hpp"

namespace regtrust {
namespace {

using TableAndPlaces = std::pair<Contiguous, Contiguous>;
using Tabulated = Convolution<float>::Tabulated;

const Tabulated& in_core(const Tabulated& terms) { return terms; }

Piecewise in_core(const TableAndPlaces& terms) {
  const auto& [table, places] = terms;
  if (table.ndim() != 3 || table.shape(2) != 3 || table.size() == 0) {
    throw py::value_error("expected three coefficients for each term and interval");
  }
  return {table.data(), table.shape(0), table.shape(1), as_vector(places)};
}

template <class T, class Terms>
void bind_convolution(py::module_& module, const char* name) {
  using Own = Convolution<T>;
  using Bands = std::array<std::pair<Labels, RowMatrix>, 2>;
  py::class_<Own>(module, name, py::module_local())
      .def(py::init([](typename Own::Sizes shape, typename Own::Sizes padded,
                       const std::vector<Contiguous>& spectra,
                       const std::array<std::optional<Bands>, 2>& bands) {
        std::vector<typename Own::Spectra> views;
        for (const Contiguous& own : spectra) {
          if (own.ndim() != 3) throw py::value_error("expected spectra by field, row and column");
          views.push_back({own.data(), own.shape(0), own.shape(1), own.shape(2)});
        }
        std::array<std::optional<Resampling>, 2> resampling;
        for (int axis : {0, 1}) {
          if (!bands[axis]) continue;
          const auto& [masses, fields] = *bands[axis];
          resampling[axis] = {{masses.first, masses.second}, {fields.first, fields.second}};
        }
        const Released unlocked;
        return std::make_unique<Own>(shape, padded, views, resampling);
      }))
      .def("convolve",
           [](const Own& own, const Terms& terms, const VectorIn& masses) {
             const auto& view = in_core(terms);
             return filled({own.field_count(), own.size()}, [&](double* out) {
               own.convolve(view, masses, RowMatrix::Map(out, own.field_count(), own.size()));
             });
           })
      .def("correlate", [](const Own& own, const Terms& terms, const RowsIn& fields) {
        const auto& view = in_core(terms);
        return filled({own.size()}, [&](double* out) {
          own.correlate(view, fields, Vector::Map(out, own.size()));
        });
      });
}

template <class T>
py::array_t<T> tabulated(const TableAndPlaces& terms) {
  const Piecewise own = in_core(terms);
  return filled<T>({own.functions, own.places.size()}, [&](T* out) { own.tabulate(out); });
}

// Acts on each run of `size` numbers in an array, and gives a row for each.
template <class Transform>
Contiguous by_rows(const Contiguous& values, Index size, Index result, const Transform& transform) {
  const Index count = values.size() / size;
  check_size(values.size(), count * size);
  return filled({count, result}, [&](double* out) { transform(values.data(), count, out); });
}

}  // namespace

void bind_transforms(py::module_& module) {
  module.def("is_transformable", &is_transformable);
  py::class_<Cosines, LinearMap>(module, "Cosines", py::module_local())
      .def(py::init<const Cosines::Shape&, const Cosines::Shape&, const Cosines::Shape&>())
      .def("synthesize",
           [](const Cosines& own, const Contiguous& u) {
             return by_rows(u, own.cols(), own.rows(),
                            [&](auto... all) { own.synthesize(all...); });
           })
      .def("analyze", [](const Cosines& own, const Contiguous& v) {
        return by_rows(v, own.rows(), own.cols(), [&](auto... all) { own.analyze(all...); });
      });
  bind_convolution<double, TableAndPlaces>(module, "Convolution");
  bind_convolution<float, Tabulated>(module, "SingleConvolution");
  module.def("tabulated", &tabulated<double>);
  module.def("tabulated_in_single", &tabulated<float>);
}

}  // namespace regtrust
