// Plain arrays, which any source may use: they do not depend on the instruction set.
#pragma once

#include <Eigen/Core>

#include "guss/problem.hpp"

namespace guss {

using Reals = Eigen::ArrayXd;
using Floats = Eigen::ArrayXf;
using Indices = Eigen::Array<Index, Eigen::Dynamic, 1>;
using Flags = Eigen::Array<bool, Eigen::Dynamic, 1>;

// In place of an index: no user, layer, port or MCS.
inline constexpr Index kNone = -1;

// True if both read the same constant or the same memory.
template <class T>
bool is_same_view(const Values<T>& a, const Values<T>& b) {
  return a.data == b.data && a.stride == b.stride && a.constant == b.constant;
}

}  // namespace guss
