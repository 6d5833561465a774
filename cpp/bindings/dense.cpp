#include "core/dense.hpp"

#include "bindings/common.hpp"
#include "core/multipliers.hpp"
#include "core/svd.hpp"

namespace regtrust {

void bind_dense(py::module_& module) {
  module.def("row_basis", &row_basis, Unlocked());
  module.def(
      "dot",
      [](const VectorIn& a, const VectorIn& b) {
        check_size(b.size(), a.size());
        return dot(a, b);
      },
      Unlocked());
  module.def("multiply_wide", [](const RowsIn& A, const RowsIn& B) {
    check_size(A.cols(), B.rows());
    return filled({A.rows(), B.cols()}, [&](double* out) {
      multiply_wide(A, B, RowMatrix::Map(out, A.rows(), B.cols()));
    });
  });
  module.def("unit_svd", [](const Eigen::Ref<const Matrix, 0, Eigen::Stride<-1, -1>>& A) {
    if (A.rows() < A.cols()) throw py::value_error("expected a tall matrix");
    UnitSvd found = [&] {
      const Released unlocked;
      return unit_svd(A);
    }();
    return py::make_tuple(std::move(found.U), to_numpy(found.values), std::move(found.Vt),
                          to_numpy(found.sizes));
  });
  py::class_<Cholesky>(module, "Cholesky", py::module_local())
      .def(py::init([](const RowsIn& matrix, const VectorIn& shifts) {
        const Released unlocked;
        return Cholesky(matrix.transpose(), shifts);
      }))
      .def("solve", &Cholesky::solve, Unlocked());
  module.def(
      "multipliers",
      [](const RowsIn& S, const VectorIn& violations) {
        return multipliers(S.transpose(), violations);
      },
      Unlocked());
}

}  // namespace regtrust
