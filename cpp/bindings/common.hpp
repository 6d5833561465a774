// What the bindings share. Each has a file for one part of the core.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "bindings/interpreter_lock.hpp"
#include "core/types.hpp"

namespace regtrust {

namespace py = pybind11;

using Unlocked = py::call_guard<Released>;
using Contiguous = py::array_t<double, py::array::c_style | py::array::forcecast>;

inline Contiguous to_numpy(const VectorIn& v) {
  Contiguous out(v.size());  // Given the data, pybind11 would make two arrays.
  std::copy_n(v.data(), v.size(), out.mutable_data());
  return out;
}

inline VectorView as_vector(const Contiguous& array) { return {array.data(), array.size()}; }

// A new array, which `fill` writes without the lock. NumPy's allocator asks for huge pages, which
// makes a large one cheaper to fill.
template <class T = double, class Fill>
py::array_t<T> filled(py::array::ShapeContainer shape, const Fill& fill) {
  py::array_t<T> out(std::move(shape));
  T* data = out.mutable_data();
  {
    const Released unlocked;
    fill(data);
  }
  return out;
}

inline void check_size(Index size, Index expected) {
  if (size != expected) {
    throw py::value_error("expected a vector of " + std::to_string(expected) + " entries, got " +
                          std::to_string(size));
  }
}

// Of an array of this size, or empty for None.
inline VectorView view_of(const std::optional<Contiguous>& array, Index size) {
  if (!array) return {nullptr, 0};
  check_size(array->size(), size);
  return as_vector(*array);
}

void bind_dense(py::module_& module);
void bind_subproblems(py::module_& module);
void bind_evidence(py::module_& module);
void bind_graphs(py::module_& module);
void bind_transforms(py::module_& module);
void bind_models(py::module_& module);

}  // namespace regtrust
