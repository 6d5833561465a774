#include "bindings/common.hpp"
#include "core/cholesky_newton.hpp"
#include "core/golub_kahan.hpp"
#include "core/penalized_cg.hpp"
#include "core/truncated_cg.hpp"

namespace regtrust {
namespace {

void call(const py::function& function, const VectorIn& v, VectorOut out) {
  const Acquired locked;
  const Parking parking;
  const auto result = function(to_numpy(v)).cast<Contiguous>();
  check_size(result.size(), out.size());
  out = as_vector(result);
}

// It refers to the function, which must outlive it.
Transform as_transform(const py::function& function) {
  return [&function](const VectorIn& v, VectorOut out) { call(function, v, out); };
}

// An operator whose products are Python functions.
class PythonMap final : public LinearMap {
 public:
  PythonMap(Index rows, Index cols, py::function forward, py::function adjoint)
      : rows_(rows), cols_(cols), forward_(std::move(forward)), adjoint_(std::move(adjoint)) {}
  Index rows() const override { return rows_; }
  Index cols() const override { return cols_; }
  void apply(const VectorIn& v, VectorOut out) const override { call(forward_, v, out); }
  void apply_adjoint(const VectorIn& w, VectorOut out) const override { call(adjoint_, w, out); }

 private:
  Index rows_, cols_;
  py::function forward_, adjoint_;
};

// True for a contiguous float64 array with entries, all of them finite.
bool is_finite_block(const py::array& array) {
  if (!(array.flags() & (py::array::c_style | py::array::f_style)) || array.size() == 0 ||
      array.itemsize() != sizeof(double)) {
    return false;
  }
  const VectorView values(static_cast<const double*>(array.data()), array.size());
  return (values * 0).sum() == 0;
}

DenseMap view(const py::array_t<double>& array) {
  const bool by_rows = array.flags() & py::array::c_style;
  if (array.ndim() != 2 || !(by_rows || array.flags() & py::array::f_style)) {
    throw py::value_error("expected a contiguous matrix");
  }
  return {array.data(), array.shape(0), array.shape(1), by_rows};
}

void bind_penalized_cg(py::module_& module) {
  py::class_<Accuracy>(module, "Accuracy", py::module_local())
      .def(py::init<double, double, double, Index>());
  py::class_<Descent>(module, "Descent", py::module_local())
      .def_readonly("u", &Descent::u)
      .def_readonly("change", &Descent::change)
      .def_readonly("image", &Descent::image)
      .def_readonly("gradient", &Descent::gradient)
      .def_readonly("gain", &Descent::gain)
      .def_readonly("softest", &Descent::softest)
      .def_readonly("iterations", &Descent::iterations)
      .def_readonly("converged", &Descent::converged);
  // A convex set is given by its `outside`, or else by the two corners of a box.
  module.def("penalized_cg", [](const LinearMap& J, const LinearMap& basis,
                                const py::function& precondition, const VectorIn& precisions,
                                const VectorIn& gradient, const std::optional<Contiguous>& guess,
                                const Accuracy& accuracy, const std::optional<py::tuple>& set,
                                const std::optional<py::function>& stiffen) {
    check_size(basis.rows(), J.cols());
    check_size(precisions.size(), basis.cols());
    check_size(gradient.size(), basis.cols());
    const VectorView first = view_of(guess, basis.cols());
    std::optional<Penalty> penalty;
    std::vector<Contiguous> held;
    py::function outside;
    const auto vector = [&](py::handle value) {
      check_size(held.emplace_back(value.cast<Contiguous>()).size(), J.cols());
      return as_vector(held.back());
    };
    if (set && set->size() == 3) outside = (*set)[2];
    if (set) {
      penalty.emplace(Penalty{
          (*set)[0].cast<double>(), vector((*set)[1]),
          outside ? as_transform(outside) : outside_of_box(vector((*set)[2]), vector((*set)[3]))});
    }
    const System system{J, basis, as_transform(precondition), precisions,
                        stiffen ? as_transform(*stiffen) : nullptr};
    const Released unlocked;
    return penalized_cg(system, gradient, first, accuracy, penalty);
  });
}

}  // namespace

void bind_subproblems(py::module_& module) {
  py::class_<LinearMap>(module, "LinearMap", py::module_local())
      .def(
          "apply",
          [](const LinearMap& J, const VectorIn& v) {
            check_size(v.size(), J.cols());
            Vector out(J.rows());
            J.apply(v, out);
            return out;
          },
          Unlocked())
      .def(
          "apply_adjoint",
          [](const LinearMap& J, const VectorIn& w) {
            check_size(w.size(), J.rows());
            Vector out(J.cols());
            J.apply_adjoint(w, out);
            return out;
          },
          Unlocked());
  py::class_<DenseMap, LinearMap>(module, "DenseMap", py::module_local())
      .def(py::init(&view), py::arg("array").noconvert(), py::keep_alive<1, 2>());
  py::class_<PythonMap, LinearMap>(module, "PythonMap", py::module_local())
      .def(py::init<Index, Index, py::function, py::function>());

  py::class_<Step>(module, "Step", py::module_local())
      .def_property_readonly("step", [](const Step& s) { return to_numpy(s.step); })
      .def_readonly("alpha", &Step::alpha)
      .def_readonly("iterations", &Step::iterations)
      .def_property_readonly("alphas", [](const Step& s) { return to_numpy(s.alphas); });
  module.def("all_finite", [](const py::array& J, const py::array& residual) {
    return is_finite_block(J) && is_finite_block(residual);
  });
  module.def(
      "cholesky_newton",
      [](const DenseMap& J, const VectorIn& residual, double radius, double rtol, double guess) {
        check_size(residual.size(), J.rows());
        return cholesky_newton(J, residual, radius, rtol, guess);
      },
      Unlocked());
  module.def(
      "truncated_cg",
      [](const LinearMap& J, const VectorIn& residual, double radius, double eta, Index limit,
         const std::string& rule) {
        check_size(residual.size(), J.rows());
        return truncated_cg(J, residual, radius, eta, limit,
                            rule == "backtrack"  ? InnerStop::kBacktrack
                            : rule == "monotone" ? InnerStop::kMonotone
                                                 : InnerStop::kResidual);
      },
      Unlocked());
  py::class_<GolubKahan>(module, "GolubKahan", py::module_local())
      .def(py::init([](const LinearMap& J, const VectorIn& residual) {
             check_size(residual.size(), J.rows());
             const Released unlocked;
             return GolubKahan(J, residual);
           }),
           py::keep_alive<1, 2>())
      .def("extend", &GolubKahan::extend, Unlocked())
      .def_property_readonly("size", &GolubKahan::size)
      .def_property_readonly("exhausted", &GolubKahan::exhausted)
      .def("bidiagonal", &GolubKahan::bidiagonal)
      .def(
          "expand",
          [](const GolubKahan& subspace, const VectorIn& y) {
            check_size(y.size(), subspace.size());
            return subspace.expand(y);
          },
          Unlocked())
      .def("trust_region_step", &GolubKahan::trust_region_step, Unlocked());
  bind_penalized_cg(module);
}

}  // namespace regtrust
