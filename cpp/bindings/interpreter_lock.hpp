// Guards for Python's lock that survive the end of the interpreter.
//
// Until 3.14, a daemon thread that wants the lock back while Python exits is ended by unwinding its
// stack, and unwinding out of a destructor aborts the process. Such a thread sleeps here instead.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>

namespace regtrust {

inline bool is_finalizing() {
#if PY_VERSION_HEX >= 0x030D0000
  return Py_IsFinalizing();
#else
  return _Py_IsFinalizing();
#endif
}

// It never returns if its thread has lost the lock for good.
struct Parking {
  ~Parking() {
    while (is_finalizing() && !holds_lock()) std::this_thread::sleep_for(std::chrono::hours(1));
  }

 private:
  static bool holds_lock() {
    const PyThreadState* own = PyGILState_GetThisThreadState();
    return own && own == pybind11::detail::get_thread_state_unchecked();
  }
};

class Released {
 public:
  Released() : state_(PyEval_SaveThread()) {}
  Released(const Released&) = delete;
  ~Released() { restore(state_); }

 private:
  // Inlined into the destructor, it could not unwind as far as its own guard.
  PYBIND11_NOINLINE static void restore(PyThreadState* state) {
    const Parking parking;
    PyEval_RestoreThread(state);
  }

  PyThreadState* state_;
};

class Acquired {
 public:
  Acquired() : state_(ensure()) {}
  Acquired(const Acquired&) = delete;
  ~Acquired() { PyGILState_Release(state_); }

 private:
  static PyGILState_STATE ensure() {
    {
      const Parking before;
    }  // An interpreter that has gone can make no new state for a thread.
    const Parking parking;
    return PyGILState_Ensure();
  }

  PyGILState_STATE state_;
};

}  // namespace regtrust
