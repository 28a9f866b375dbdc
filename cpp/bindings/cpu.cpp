// Tells Python which core to import, so that it never loads one the processor cannot run.
#include <Python.h>

#include <array>

#ifdef _MSC_VER
#include <immintrin.h>
#include <intrin.h>
#endif

namespace {

// 0 for neither, 1 for AVX2 with FMA, 2 for AVX-512 with DQ, BW and VL as well. The operating
// system must save the wide registers too.
long vector_level() {
#ifdef _MSC_VER
  constexpr int kFmaXsaveAndAvx = (1 << 12) | (1 << 27) | (1 << 28);
  constexpr unsigned kAvx2 = 1U << 5;
  constexpr unsigned kAvx512 = (1U << 16) | (1U << 17) | (1U << 30) | (1U << 31);
  constexpr unsigned kSaves256Bits = 0x06;
  constexpr unsigned kSaves512Bits = 0xE6;
  std::array<int, 4> registers{};
  __cpuid(registers.data(), 0);
  if (registers[0] < 7) return 0;
  __cpuid(registers.data(), 1);
  if ((registers[2] & kFmaXsaveAndAvx) != kFmaXsaveAndAvx) return 0;
  __cpuidex(registers.data(), 7, 0);
  const auto has = [&](unsigned features, unsigned saved) {
    return (static_cast<unsigned>(registers[1]) & features) == features &&
           (_xgetbv(0) & saved) == saved;
  };
  return !has(kAvx2, kSaves256Bits) ? 0 : has(kAvx512, kSaves512Bits) ? 2 : 1;
#else
  if (!(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))) return 0;
  const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                    __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
  return wide ? 2 : 1;
#endif
}

PyObject* level(PyObject* /*module*/, PyObject* /*arguments*/) {
  return PyLong_FromLong(vector_level());
}

}  // namespace

PyMODINIT_FUNC PyInit__cpu() {  // NOLINT(bugprone-reserved-identifier): the name Python looks for
  static std::array<PyMethodDef, 2> methods{{{"level", level, METH_NOARGS, nullptr}, {}}};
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
