#pragma once

#include <string>

namespace guss {

struct BuildInfo {
  std::string version;
  std::string compiler;
  std::string eigen;
  std::string isa;  // "avx512", "avx2" or "baseline"
};

BuildInfo build_info();

}  // namespace guss
