// The Python face of the core. It is built once per instruction set, so its types are module-local.
#include "bindings/common.hpp"
#include "core/parallel.hpp"

PYBIND11_MODULE(REGTRUST_MODULE, module) {
  using namespace regtrust;
  set_interrupt_hook([] {
    const Acquired locked;
    const Parking parking;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
  module.def("thread_count", &thread_count);
  module.def("limit_threads", &limit_threads);
  bind_dense(module);
  bind_subproblems(module);
  bind_evidence(module);
  bind_graphs(module);
  bind_transforms(module);
  bind_models(module);
}
