// What code may use that is compiled once for all instruction sets.
#pragma once

#include <Eigen/Core>

#include "guss/problem.hpp"

namespace guss {

using Reals = Eigen::ArrayXd;
using Floats = Eigen::ArrayXf;
using Indices = Eigen::Array<Index, Eigen::Dynamic, 1>;

inline constexpr Index kNone = -1;

}  // namespace guss
