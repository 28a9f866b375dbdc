// What turns a ratio computed from the sketch into an upper bound on the true one.
#pragma once

#include <limits>

#include "simd/lanes.hpp"

namespace guss {

inline constexpr float kLargestFloat = 1e37F;

// An error e in a coordinate changes a member's cost by at most the share e / sqrt(r), and
// 1 / sqrt(r) <= 2 + 1 / (8 r). Raising the level by that share makes up for it in every factor.
template <class V>
EIGEN_ALWAYS_INLINE V allowance(float error, const V& inverse_residual) {
  return (inverse_residual * (0.125F * error)) + (1.0F + (2.0F * error));
}

// Where single precision overflowed, nothing is ruled out.
template <class V>
EIGEN_ALWAYS_INLINE V metric_bound(const V& valid, const V& ratio) {
  constexpr float kInfinity = std::numeric_limits<float>::infinity();
  constexpr float kAlmostOne = 1.0F - 2e-7F;  // so that the subtraction cannot round downwards
  return where(valid, where(ratio < kLargestFloat, ratio - kAlmostOne, kInfinity), V(-kInfinity));
}

}  // namespace guss
