#pragma once

#include <complex>

#include "guss/problem.hpp"

namespace guss {

// A user's rows times `scale`, one after the other. False if they hold a NaN.
bool copy_user(const ChannelView& channel, Index user, const Dimensions& size, double scale,
               std::complex<double>* to);

}  // namespace guss
