// Passes over several subcarriers' channels. Give neighbours together, since they may share cache
// lines.
#pragma once

#include "guss/problem.hpp"

namespace guss {

// gains[channel][user]: the mean squared entry of the user's channel.
void channel_gains(const Dimensions& size, const ChannelView* channels, Index count, double* gains);

// Copies them to [channel][user][receive antenna][antenna]. They must have one precision and the
// same strides, and `to` takes that precision.
void gather_channels(const Dimensions& size, const ChannelView* channels, Index count, void* to);

}  // namespace guss
