#include "bindings/common.hpp"
#include "core/hierarchy.hpp"
#include "core/laplacian.hpp"

namespace regtrust {

void bind_graphs(py::module_& module) {
  py::class_<Triangular>(module, "Triangular", py::module_local())
      .def_readonly("variances", &Triangular::variances)
      .def("synthesize", &Triangular::synthesize, Unlocked())
      .def("analyze", &Triangular::analyze, Unlocked())
      .def("coordinates", &Triangular::coordinates, Unlocked());
  py::class_<Relaxation>(module, "Relaxation", py::module_local())
      .def(py::init<const Triangular&, const VectorIn&, const RowsIn&>(), py::keep_alive<1, 2>())
      .def("solve", &Relaxation::solve, Unlocked());
  py::class_<Laplacian>(module, "Laplacian", py::module_local())
      .def(py::init<Index, const PairsIn&, const VectorIn&, double>())
      .def(py::init<const PairsIn&, const VectorIn&, const VectorIn&>())
      .def("apply", &Laplacian::apply, Unlocked())
      .def("factor", &Laplacian::factor, Unlocked())
      .def("approximate", &Laplacian::approximate, Unlocked());
  module.def("hierarchy", &hierarchy, Unlocked());
}

}  // namespace regtrust
