// Advanced: helpers for code that prepares channels, such as the Python bindings. Give neighbouring
// subcarriers in one call, since they may share cache lines.
#pragma once

#include "guss/problem.hpp"

namespace guss {

// gains[channel][user]: the mean squared entry of the user's channel.
void channel_gains(const Dimensions& size, const ChannelView* channels, Index count, double* gains);

// by_user[user]: the noise that every method assumes, which is noise + csi_error x power.
void effective_noise(const Dimensions& size, const Problem& problem, double* by_user);

// Copies channels to [channel][user][receive antenna][antenna]. They must have one precision and
// the same strides, and `to` takes that precision.
void gather_channels(const Dimensions& size, const ChannelView* channels, Index count, void* to);

}  // namespace guss
