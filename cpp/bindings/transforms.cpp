#include "bindings/common.hpp"
#include "core/convolution.hpp"
#include "core/cosines.hpp"
#include "core/piecewise.hpp"

namespace regtrust {
namespace {

template <class T>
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
           [](const Own& own, const typename Own::Terms& terms, const VectorIn& masses) {
             return filled({own.field_count(), own.size()}, [&](double* out) {
               own.convolve(terms, masses, RowMatrix::Map(out, own.field_count(), own.size()));
             });
           })
      .def("correlate",
           [](const Own& own, const typename Own::Terms& terms, const RowsIn& fields) {
             return filled({own.size()}, [&](double* out) {
               own.correlate(terms, fields, Vector::Map(out, own.size()));
             });
           })
      .def_static("terms", [](const Contiguous& table, const VectorIn& places) {
        if (table.ndim() != 3 || table.shape(2) != 3 || table.size() == 0) {
          throw py::value_error("expected three coefficients for each term and interval");
        }
        return filled<T>({table.shape(0), places.size()}, [&](T* out) {
          piecewise(table.data(), table.shape(0), table.shape(1), places, out);
        });
      });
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
             return by_rows(u, own.cols(), own.rows(), [&](auto... all) { own.synthesize(all...); });
           })
      .def("analyze", [](const Cosines& own, const Contiguous& v) {
        return by_rows(v, own.rows(), own.cols(), [&](auto... all) { own.analyze(all...); });
      });
  bind_convolution<double>(module, "Convolution");
  bind_convolution<float>(module, "SingleConvolution");
}

}  // namespace regtrust
