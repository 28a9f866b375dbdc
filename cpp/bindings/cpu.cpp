// Tells Python which core to import, so that it never loads one the processor cannot run.
#include <Python.h>

#include <array>

#ifdef _MSC_VER
#include <immintrin.h>
#include <intrin.h>
#endif

namespace {

// The operating system must save the wide registers too.
bool runs_avx2() {
#ifdef _MSC_VER
  constexpr int kFmaXsaveAndAvx = (1 << 12) | (1 << 27) | (1 << 28);
  constexpr int kAvx2 = 1 << 5;
  constexpr unsigned kSavesWideRegisters = 6;
  std::array<int, 4> registers{};
  __cpuid(registers.data(), 0);
  if (registers[0] < 7) return false;
  __cpuid(registers.data(), 1);
  if ((registers[2] & kFmaXsaveAndAvx) != kFmaXsaveAndAvx) return false;
  __cpuidex(registers.data(), 7, 0);
  return (registers[1] & kAvx2) != 0 && (_xgetbv(0) & kSavesWideRegisters) == kSavesWideRegisters;
#else
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
}

PyObject* has_avx2(PyObject* /*module*/, PyObject* /*arguments*/) {
  return PyBool_FromLong(static_cast<long>(runs_avx2()));
}

}  // namespace

PyMODINIT_FUNC PyInit__cpu() {  // NOLINT(bugprone-reserved-identifier): the name Python looks for
  static std::array<PyMethodDef, 2> methods{{{"has_avx2", has_avx2, METH_NOARGS, nullptr}, {}}};
  static PyModuleDef module{PyModuleDef_HEAD_INIT,
                            "_cpu",
                            nullptr,
                            0,
                            methods.data(),
                            nullptr,
                            nullptr,
                            nullptr,
                            nullptr};
  return PyModule_Create(&module);
}
