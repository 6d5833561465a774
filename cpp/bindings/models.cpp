#include "bindings/common.hpp"
#include "core/layered_earth.hpp"
#include "core/polynomials.hpp"
#include "core/tree.hpp"

namespace regtrust {
namespace {

template <class Kernel>
py::class_<Kernel> bind_kernel(py::module_& module, const char* name) {
  return py::class_<Kernel>(module, name, py::module_local())
      .def("integrate", &integrate<Kernel>, Unlocked())
      .def("assemble_chosen", &assemble_chosen<Kernel>, Unlocked())
      .def("assemble", [](const Kernel& kernel, const RowsIn& targets, const RowsIn& sources,
                          const VectorIn& weights) {
        return filled({targets.cols(), sources.cols()}, [&](double* out) {
          assemble(kernel, targets, sources, weights,
                   RowMatrix::Map(out, targets.cols(), sources.cols()));
        });
      });
}

template <class Kernel>
py::class_<Kernel> bind_line_kernel(py::module_& module, const char* name) {
  return bind_kernel<Kernel>(module, name)
      .def("integrate_on_tree", &integrate_on_tree<Kernel>, Unlocked())
      .def(
          "assemble_on_tree",
          [](const Kernel& kernel, std::shared_ptr<Tree> tree, const RowsIn& sources,
             const VectorIn& weights) { return TreeMatrix(kernel, tree, sources, weights); },
          Unlocked());
}

}  // namespace

void bind_models(py::module_& module) {
  py::class_<Tree, std::shared_ptr<Tree>>(module, "Tree", py::module_local())
      .def(py::init<const RowsIn&>());
  py::class_<TreeMatrix, LinearMap>(module, "TreeMatrix", py::module_local())
      .def("rough", &TreeMatrix::rough, py::keep_alive<0, 1>(), Unlocked())
      .def("apply_to_rows", [](const TreeMatrix& J, const RowsIn& v, bool adjoint) {
        check_size(v.cols(), adjoint ? J.rows() : J.cols());
        const Index size = adjoint ? J.cols() : J.rows();
        return filled({v.rows(), size}, [&](double* out) {
          J.apply_to_rows(v, adjoint, RowMatrix::Map(out, v.rows(), size));
        });
      });
  module.def("orthonormal_polynomials", [](const VectorIn& points, const VectorIn& others) {
    if (!points.size() || !others.size()) throw py::value_error("expected points");
    RowMatrix beside;
    const auto basis = filled({others.size(), points.size()}, [&](double* out) {
      beside = orthonormal_polynomials(points, others,
                                       RowMatrix::Map(out, others.size(), points.size()));
    });
    return std::pair(basis, std::move(beside));
  });
  bind_line_kernel<LogKernel>(module, "LogKernel").def(py::init<double>());
  bind_line_kernel<LogDerivative>(module, "LogDerivative").def(py::init<double>());
  bind_line_kernel<Strip<false>>(module, "Strip").def(py::init<>());
  bind_line_kernel<Strip<true>>(module, "Column").def(py::init<>());
  bind_kernel<Rectangle<false>>(module, "Rectangle").def(py::init<>());
  bind_kernel<Rectangle<true>>(module, "Prism").def(py::init<>());
  bind_kernel<SmoothedRectangle<false>>(module, "SmoothedRectangle").def(py::init<double>());
  bind_kernel<SmoothedRectangle<true>>(module, "SmoothedPrism").def(py::init<double>());
  bind_kernel<CompiledKernel>(module, "CompiledKernel")
      .def(py::init([](std::uintptr_t function, std::uintptr_t data, bool takes_data) {
        return CompiledKernel{reinterpret_cast<void*>(function), reinterpret_cast<void*>(data),
                              takes_data};
      }));
  // SciPy keeps a LowLevelCallable's signature as the name of a capsule, and its data as context.
  module.def("open_capsule", [](const py::capsule& capsule) {
    return py::make_tuple(reinterpret_cast<std::uintptr_t>(capsule.get_pointer()),
                          reinterpret_cast<std::uintptr_t>(PyCapsule_GetContext(capsule.ptr())));
  });
  py::class_<LayeredEarth>(module, "LayeredEarth", py::module_local())
      .def(py::init<const VectorIn&, const VectorIn&, const RowsIn&, bool>())
      .def("respond_many", &LayeredEarth::respond_many, Unlocked())
      .def(
          "respond",
          [](const LayeredEarth& earth, const VectorIn& conductivities, const VectorIn& thicknesses,
             bool by_thickness) {
            auto response = earth.respond(conductivities, thicknesses, by_thickness);
            return std::pair(std::move(response.readings), std::move(response.jacobian));
          },
          Unlocked());
}

}  // namespace regtrust
