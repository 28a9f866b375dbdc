// Advanced: helpers for code that prepares channels, such as the Python bindings. Give neighbouring
// subcarriers in one call, since they may share cache lines.
#pragma once

#include "guss/problem.hpp"

namespace guss {

// gains[channel][user]: the mean squared entry of the user's channel.
void channel_gains(const Dimensions& size, const ChannelView* channels, Index count, double* gains);

// An error in the channel estimate, of this variance in each entry, lets that share of the
// transmitted power leak to the user. The leakage counts as noise.
inline double with_leakage(double noise, double error_variance, double power) {
  return noise + (error_variance * power);
}

// Copies channels to [channel][user][receive antenna][antenna]. They must have one precision and
// the same strides, and `to` takes that precision.
void gather_channels(const Dimensions& size, const ChannelView* channels, Index count, void* to);

}  // namespace guss
