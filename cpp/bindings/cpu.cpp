// Says which builds of the core this CPU can run. It is compiled for the baseline.
#include <pybind11/pybind11.h>

#if defined(_MSC_VER) && defined(_M_X64)
#include <immintrin.h>
#include <intrin.h>
#endif

namespace py = pybind11;

namespace {

py::list supported() {
  bool avx2 = false, avx512 = false;
#if defined(_MSC_VER) && defined(_M_X64)
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  const auto saved = basic[2] >> 27 & 1 ? _xgetbv(0) : 0;  // The registers that the system saves.
  avx2 = (saved & 0x6) == 0x6 && (basic[2] >> 12 & 1) && (extended[1] >> 5 & 1);
  avx512 = avx2 && (saved & 0xe0) == 0xe0 && (extended[1] & 0xd0030000) == 0xd0030000;
#elif defined(__x86_64__)
  avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512vl");
#endif
  py::list names;
  if (avx512) names.append("avx512");
  if (avx2) names.append("avx2");
  names.append("baseline");
  return names;
}

}  // namespace

PYBIND11_MODULE(_cpu, module) { module.def("supported", &supported); }
