#include "guss/build_info.hpp"

#include <Eigen/Version>

namespace guss {

BuildInfo build_info() {
#if defined(__AVX512F__)
  const char* isa = "avx512";
#elif defined(__AVX2__)
  const char* isa = "avx2";
#else
  const char* isa = "baseline";
#endif
  return {GUSS_VERSION, GUSS_COMPILER, EIGEN_VERSION_STRING, isa};
}

}  // namespace guss
