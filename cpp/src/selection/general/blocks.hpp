// What the files of GeneralScorer share.
#pragma once

#include "model/limits.hpp"
#include "zf/channel_state.hpp"

namespace guss {

// Demand's rounding is relative to the SNR or about the square of one rounding, whichever is more.
inline constexpr double kBoundSlack = 1e-28;

// The residuals of a block of users once the member in `out`, if any, has left.
EIGEN_ALWAYS_INLINE Lanes residuals_without(ChannelState& state, Index first, Index out) {
  const Lanes residual = Lanes::load(state.remaining().residuals() + first);
  if (out == kNone) return residual;
  return residual +
         (state.remaining().coordinates().block(first)[out].norm() * state.selected().gains()[out]);
}

// Appends the marked users of a block to the queue.
EIGEN_ALWAYS_INLINE void enqueue(const Lanes& marked, Index first, Index* queue, Index& length) {
  if (!any(marked)) return;
  const auto marks = (marked & 1.0).values();
  for (Index lane = 0; lane < kBlock; ++lane) {
    queue[length] = first + lane;
    length += marks[lane] > 0.0 ? 1 : 0;
  }
}

}  // namespace guss
